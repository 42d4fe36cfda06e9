"""A backend's work: cut into jobs, sent, retried, recorded and corrected for readout errors."""
