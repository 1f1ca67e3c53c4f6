from jaxsynth._cli.commands import bundled_specs


def test_bench_prints_a_row_for_each_example_or_file(cli, tmp_path):
    text = bundled_specs()["arc-25-asymmetric"].read_text()
    (tmp_path / "own.toml").write_text(text.replace("[11, 90]", "[2, 90]"))
    status, printed = cli("bench", "arc-25-asymmetric", "own.toml", "--device", "cpu")
    heading, _, *rows = (
        [c.strip() for c in line.split("|")[1:-1]] for line in printed.splitlines()
    )
    assert status == 0 and all(len(row) == len(heading) for row in rows)
    assert [(row[0], row[2]) for row in rows] == [("arc-25-asymmetric", "yes"), ("own", "no")]
    assert all(0 < int(row[-1]) <= 30 for row in rows)


def test_bench_refuses_bad_input_before_it_times_anything(cli):
    for given in (["cosecant-16", "cosecant-61"], ["--device", "tpu"], ["--precision", "half"]):
        status, printed = cli("bench", *given)
        assert status == 2 and given[-1] in printed and "|" not in printed


def test_bench_times_a_spec_with_a_codebook_as_the_whole_table(cli, tmp_path):
    (tmp_path / "table.toml").write_text(
        '[array]\nkind = "linear"\ncount = 8\n[[mask.beam]]\nat = 90\n'
        "[[mask.sidelobes]]\nguard = 25\nlevel_db = -18\n[codebook]\nat = [90, 5]\n"
    )
    status, printed = cli("bench", "table.toml", "--device", "cpu")
    # The spec's own beam is met, and that at 5 degrees has a grating lobe.
    assert status == 0 and "| no |" in printed
