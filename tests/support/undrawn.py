"""The command, but a run's report is left empty, which spares it Matplotlib."""

from vpp_reserve.cli.main import main

if __name__ == "__main__":
    import sys
    from types import SimpleNamespace

    page = SimpleNamespace(html=bytes)
    sys.modules["vpp_reserve.outputs.report.pages"] = SimpleNamespace(page_of=lambda _: page)
    main()
