"""Layouts of a grid over ranks, and exchanges between them. Private."""
