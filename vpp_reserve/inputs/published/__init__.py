"""Publishers' files and back-office exports, read as they are."""
