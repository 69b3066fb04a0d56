"""report.html. `page` and `charts` serve any report; the other files fill that of a run."""
