"""Sources and their waveforms."""
