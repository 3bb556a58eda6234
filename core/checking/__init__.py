"""Checking readings against their bench: the outputs' edges, the noise, and the wiring.

A slip is a setup mistake, in the wiring or in the bench file.
"""
