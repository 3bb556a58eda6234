"""Bench files and random signals for the benchmarks and the tests."""

import json

import numpy as np

from hil.bench import parse_bench

THREE = ("4+5i", "4-5i", "7")
EIGHT = ("1+4i", "1-4i", "3+4i", "3-4i", "2+7i", "2-7i", "3", "7")


def toml_lines(table):
    return "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items() if v is not None)


def bench_text(moduli=THREE, sigma=0.002, inputs=None, real=False, **keys):
    """A bench file. A dict becomes a table, and None leaves a key out."""
    keys = {"name": "bench1", "sample_rate": 1e5, "scale": 0.1, "source": {"kind": "sim"}} | keys
    tables = {name: keys.pop(name) for name in list(keys) if isinstance(keys[name], dict)}
    each = 1 if real else 2
    inputs = inputs or [f"CH{n + 1}" for n in range(each * len(moduli))]
    text = toml_lines(keys)
    for i, modulus in enumerate(moduli):
        pair = {"modulus": modulus, "inputs": inputs[each * i : each * i + each], "sigma": sigma}
        text += f"[[pair]]\n{toml_lines(pair)}"
    return text + "".join(f"[{name}]\n{toml_lines(table)}" for name, table in tables.items())


def make_bench(**keys):
    return parse_bench(bench_text(**keys))


def write_bench(folder, file_name="bench.toml", **keys):
    (folder / file_name).write_text(bench_text(**keys), encoding="utf-8")
    return folder / file_name


def uniform_square(rng, count, bound):
    return rng.uniform(-bound, bound, (count, 2)) @ [1, 1j]


def complex_noise(rng, sigma, count):
    sigma = np.asarray(sigma)
    return sigma[:, None] * (rng.normal(size=(len(sigma), count, 2)) @ [1, 1j])
