"""Instruments' own binary formats, read through RigolWFM, npTDMS and h5py."""
