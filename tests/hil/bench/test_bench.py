import re

import pytest

from benchmarks.benches import bench_text, make_bench, write_bench
from benchmarks.processes import ROOT
from core import InputError
from hil import load_bench
from hil.bench import Bench, parse_bench


def test_the_docs_name_every_key():
    names = ("bench-file.md", "simulator.md")
    page = "".join((ROOT / "docs" / name).read_text("utf-8") for name in names)
    schema = Bench.model_json_schema()
    tables = [schema, *schema["$defs"].values()]
    keys = {key for table in tables for key in table.get("properties", ())}
    assert {key for key in keys if not re.search(rf"`[\w.\[]*\b{key}\]*`", page)} == set()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scael": 1}, r"unknown key 'scael' \(did you mean 'scale'\?\).*allowed.*sample_rate"),
        ({"scale": None}, "scale: this key is required"),
        ({"scale": "tenth"}, "scale: should be a number of V, or like '141 mV', not 'tenth'"),
        ({"sigma": -1}, r"pair\[1\].sigma: should be greater than 0, not -1"),
        ({"moduli": ["3", "4.5"]}, r"pair\[2\].modulus: '4.5' is not a Gaussian integer"),
        ({"moduli": ["5", "2+i"]}, "share the factor 2\\+i"),
        ({"real": True}, "needs real moduli"),
        ({"inputs": list("abcdeA")}, "'A' is named 2 times"),
        ({"name": "a/#"}, "name: 'a/#' is not a bench name"),
        ({"max_input": 15, "track": False}, "max_input: 15 V is beyond the 14.35 V"),
        ({"bandwidth": 6e4}, "half the sample rate"),
        ({"version": 2, "new": 1}, "up to version 1, not 2"),
        ({"source": {"kind": "usb"}}, "source.kind: should be .*'sim'"),
        ({"source": {"kind": "sim", "pek": 1}}, "source: unknown key 'pek'"),
        ({"source": {"kind": "sim", "stimulus": "saw"}}, "source.stimulus: .* tone, two_tones"),
        ({"mqtt": {"url": "http://x"}}, "mqtt.url: .*must look like mqtt://"),
    ],
)
def test_an_error_names_the_file_the_key_and_what_is_allowed(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"(?s)bench.toml: .*{message}"):
        load_bench(write_bench(tmp_path, **keys))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_opens_as_windows_editors_save_it(tmp_path, encoding):
    text = "# 2000 µV\n" + bench_text()
    (tmp_path / "b.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_bench(tmp_path / "b.toml") == make_bench()


def test_a_windows_path_in_double_quotes_gets_a_hint():
    with pytest.raises(InputError, match="single quotes"):
        parse_bench('stimulus = "C:\\Users\\lab\\a.wav"')


def test_paths_start_from_the_bench_files_folder(tmp_path):
    bench = load_bench(write_bench(tmp_path, source={"kind": "sim", "stimulus": "a.wav"}))
    assert bench.source.stimulus == str(tmp_path / "a.wav")


def test_passwords_are_not_shown():
    bench = make_bench(mqtt={"url": "mqtt://lab:hunter2@127.0.0.1", "password": "hunter3"})
    endpoint = bench.mqtt.endpoint(bench.mqtt.url)
    assert (endpoint.username, endpoint.password) == ("lab", "hunter3")
    assert "hunter" not in f"{bench!r} {bench.model_dump_json()} {endpoint!r} {endpoint.url}"
