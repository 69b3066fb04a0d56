"""Arguments in, text out. Each command is a thin call of a public function."""
