"""The command line: arguments, progress and summaries, with no logic of its own."""
