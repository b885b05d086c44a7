"""Callbacks that record fields, spectra and fluxes."""
