import gzip
import json
import socket
import ssl
import subprocess
import threading

import pandas
import pytest
from Bio import SeqIO
from swoop_client import Client, SwoopError


def test_every_kind_of_query_gives_the_command_lines_rows(serve, swoop, examples, tmp_path):
    queries, database = examples / "queries.fa", examples / "proteins.fa"
    printed = subprocess.check_output(
        [swoop, "search", "-q", queries, "-d", database, "--top", "3", "--outfmt", "json"]
    )
    want = [json.loads(line) for line in printed.splitlines()]
    (tmp_path / "q.gz").write_bytes(gzip.compress(queries.read_bytes()))
    records = list(SeqIO.parse(queries, "fasta"))
    client = Client(serve("-d", database))

    by_id = {record.id: str(record.seq) for record in records}
    for form in (queries, tmp_path / "q.gz", queries.read_text(), records, iter(records), by_id):
        assert client.search(form, top=3) == want
    assert client.search(records[0], top=3) == want[:3]
    for form in (str(records[0].seq), records[0].seq, [str(records[0].seq)]):
        assert client.search(form, top=1, columns="qseqid score") == [{"qseqid": "Query_1", "score": want[0]["score"]}]


def test_rows_make_a_typed_frame(serve, examples):
    client = Client(serve("-d", f"mine={examples}/proteins.fa"))
    rows = client.search(examples / "queries.fa", database="mine", evalue=1e-3, no_screen=True, exclude_ids=["K4G713"])
    frame = pandas.DataFrame(rows)
    assert (frame.evalue.dtype, frame.sstart.dtype) == ("float64", "int64")
    assert frame.evalue.max() <= 1e-3 and not frame.sseqid.str.contains("K4G713").any()
    assert client.databases()[0]["records"] == 900


def test_each_alignment_of_a_translated_query_is_a_row(serve, tmp_path):
    (tmp_path / "db.fa").write_text(">p\nMKWCHY\n")
    client, read = Client(serve("-d", tmp_path / "db.fa")), "ATGAAATGATGTCATTATNNNATAATGACATCATTTCAT"
    rows = client.search(read, translate="query", query_gencode=4, max_hsps="all", min_score=40, columns="qframe qend")
    assert rows == [{"qframe": 1, "qend": 18}, {"qframe": -1, "qend": 22}]


def test_tables_and_alignments_travel_as_data(serve, swoop, examples, tmp_path):
    queries, database, ours, theirs = examples / "queries.fa", examples / "proteins.fa", tmp_path / "a", tmp_path / "b"
    client = Client(serve("-d", database))
    subprocess.check_output([swoop, "search", "-q", queries, "-d", database, "--iterations=2", "--write-pssm", theirs])
    rows = client.search(queries, iterations=2, write_pssm=ours)
    assert ours.read_bytes() == theirs.read_bytes()
    assert client.search(pssm=ours) == client.search(pssm=ours.read_text()) == rows != client.search(queries)

    ours.write_text("CLUSTAL\n\nq MKWCHYAGK\na MRWCHFSGK\n")
    printed = subprocess.check_output([swoop, "search", "--msa", ours, "-d", database, "--top=1", "--outfmt=json"])
    assert client.search(msa=ours, top=1) == [json.loads(printed)]
    assert client.search(msa=ours, top=1, exclude_ids=[f"no{n}" for n in range(10_000)]) == [json.loads(printed)]
    with pytest.raises(ValueError, match="Path"):
        client.search(pssm="family.pssm")
    with pytest.raises(TypeError, match="one of"):
        client.search(queries, msa=ours)


def test_files_are_read_and_never_taken_for_their_names(serve, examples, tmp_path):
    client, queries = Client(serve("-d", examples / "proteins.fa")), examples / "queries.fa"
    (tmp_path / "ids").write_text("# two entries\n>K4G713 myoglobin\r\nabsent\n")
    assert client.search(queries, ids=tmp_path / "ids") == client.search(queries, ids=["K4G713"]) != []
    matrix = examples / "../../core/src/scoring/matrices/PAM70"
    scores = [
        client.search(queries, matrix=way, gap_open=9, gap_extend=1, columns="score") for way in (matrix, "PAM70")
    ]
    assert scores[0] == scores[1] != client.search(queries, gap_open=9, columns="score")

    with pytest.raises(ValueError, match="Path"):
        client.search("queries.fa")
    with pytest.warns(UserWarning, match="columns"):
        client.search("MKW", outfmt="6")
    many = [f"no{number:05}" for number in range(10_000)]
    with pytest.raises(SwoopError, match="mapping"):
        client.search(queries, exclude_ids=many)
    assert client.search({"q": "MKW"}, exclude_ids=many) == client.search({"q": "MKW"})


def test_refusals_warnings_and_broken_answers_surface(serve, examples, tmp_path):
    (tmp_path / "tokens").write_text("secret")
    url = serve("-d", examples / "proteins.fa", "--token-file", tmp_path / "tokens", "--simd", "scalar")
    with pytest.raises(SwoopError, match="token") as refusal:
        Client(url).search("MKW")
    assert refusal.value.status == 401

    client = Client(url, token="secret")
    with pytest.raises(SwoopError, match="'\\?' is not a residue"):
        client.search("MK?")
    with pytest.warns(UserWarning, match="looks like DNA"):
        client.search("ACGTACGTACGTAACC")
    with pytest.raises(SwoopError, match="no complete answer"):
        client.search(["W"] * 32 + ["MKWCHY" * 600_000], timeout=4, columns="score")


def test_a_refusal_is_heard_during_a_large_upload(serve, examples, tmp_path):
    (tmp_path / "tokens").write_text("secret")
    url = serve("-d", examples / "proteins.fa", "--token-file", tmp_path / "tokens", "--max-request-bytes", "1M")
    for token, status in [("wrong", 401), ("secret", 413)]:
        with pytest.raises(SwoopError) as refusal:
            Client(url, token=token).search(">q\n" + "W" * 50_000_000)
        assert refusal.value.status == status

    def refuse_and_hang_up(listener):
        with listener.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(b"HTTP/1.1 429 Full\r\nContent-Length: 4\r\n\r\nfull")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=refuse_and_hang_up, args=[listener]).start()
        with pytest.raises(SwoopError, match="full") as refusal:
            Client(f"http://127.0.0.1:{listener.getsockname()[1]}").search(">q\n" + "W" * 50_000_000)
        assert refusal.value.status == 429


def test_a_silent_server_times_out_and_tls_needs_https():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(SwoopError, match="timed out"):
            Client(url, timeout=0.2).search("MKW")
        with pytest.raises(ValueError, match="https"):
            Client(url, tls=ssl.create_default_context())
