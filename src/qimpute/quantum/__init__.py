"""Circuits on the way out: export to SDKs, drawings, hardware cost and execution on samplers."""
