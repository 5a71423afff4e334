"""Monitors: windows of rows, their tests, alerts and history."""
