"""From raw blocks to results. `assembly` lists the stages; `runner` moves blocks through them."""

from hil.pipeline.runner import Pipeline as Pipeline
