"""The stages of the pipeline, one in each file. `hil.pipeline.assembly` gives their order."""
