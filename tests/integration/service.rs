//! Tests of a server's HTTP API, limits, queue, signals and logs.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use tonic::Code;

use crate::grpc::proto::search_service_client::SearchServiceClient;
use crate::grpc::{ask, channel, proto, request};
use crate::support::{LoggedProcess, TIMEOUT, TestDir, TestServer, run_ok, text};

/// Makes one HTTP/1.0 request, and returns the response's status and body.
pub fn http(server: &TestServer, line: &str, headers: &str, body: &[u8]) -> (u16, String) {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    write!(stream, "{line} HTTP/1.0\r\nContent-Length: {}\r\n{headers}\r\n", body.len()).unwrap();
    stream.write_all(body).ok();
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).ok();
    let response = text(&bytes);
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

/// Waits until the metrics have this line.
pub fn wait_for_metric(server: &TestServer, line: &str) {
    let start = Instant::now();
    while !http(server, "GET /metrics", "", b"").1.lines().any(|other| other == line) {
        assert!(start.elapsed() < TIMEOUT, "the metrics have no {line}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Starts a server, and writes a query, `endless.fa`, that the server cannot finish before any test gives up.
fn slow_server(flags: &str) -> (TestDir, TestServer) {
    let mut dir = TestDir::with_examples();
    let query = dir.random_protein(4_000_000);
    dir.write_fasta("endless.fa", &[query]);
    let mut command = dir.command(&format!("serve --listen 127.0.0.1:0 -d db.fa --threads 1 {flags}"));
    let server = TestServer::start(command.env("SWOOP_LOG", "swoop=debug"));
    (dir, server)
}

fn start_endless(dir: &TestDir, server: &TestServer, queued: usize) -> LoggedProcess {
    let client =
        LoggedProcess::start(&mut dir.command(&format!("search -q endless.fa --no-screen --server {}", server.url)));
    wait_for_metric(server, &format!("swoop_queue_requests {queued}"));
    client
}

#[test]
fn http_gives_the_command_lines_bytes() {
    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa");
    let Some(_) = dir.external_command("curl") else { return };
    for (query, flags) in [
        ("outfmt=6", ""),
        ("outfmt=0&top=2&matrix=pam30", "--outfmt 0 --top 2 --matrix pam30"),
        ("outfmt=7+std+rowscores&evalue=1e-3&db=db", "--outfmt '7 std rowscores' --evalue 1e-3"),
        ("outfmt=sam&gap_open=9&min-score=70", "--outfmt sam --gap-open 9 --min-score 70"),
    ] {
        let url = format!("{}/v1/search?{query}", server.url);
        let fetched = run_ok(dir.external_command("curl").unwrap().args([
            "-sS",
            "--fail-with-body",
            "--data-binary",
            "@q.fa",
            &url,
        ]));
        assert_eq!(fetched, dir.run(&format!("search -q q.fa -d db.fa {flags}")));
    }
    dir.write_fasta("q.fa", &["MKWCHY"]);
    let json = br#"{"queries": [{"id": "q0", "residues": "mkw chy"}], "options": {"top": 3, "exclude_ids": ["x"]}}"#;
    assert_eq!(
        http(&server, "POST /v1/search", "", json),
        (200, dir.run("search -q q.fa -d db.fa --top 3 --outfmt json"))
    );
    assert!(
        http(&server, "GET /v1/databases", "", b"").1.contains(r#""name":"db","alphabet":"protein","records":900"#)
    );
}

#[test]
fn http_refusals_name_the_cause_and_no_request_names_a_path() {
    let dir = TestDir::with_examples();
    dir.write("matrix", include_str!("../../core/src/scoring/matrices/PAM70"));
    let server = dir.serve("-d db.fa --max-request-bytes 20K");
    let bomb = zstd::encode_all(&[b'\n'; 1 << 20][..], 1).unwrap();
    for (query, body, status, cause) in [
        ("", &b">a\nMK?"[..], 400, "line 2"),
        ("", b"", 400, "no queries"),
        ("", b"{\"queries\": 3}", 400, "array"),
        ("taxids=", b"MKW", 400, "list is empty"),
        ("tpo=3", b"MKW", 400, "tpo"),
        ("matrix=matrix", b"MKW", 400, "no matrix"),
        ("db=q.fa", b"MKW", 404, "no database"),
        ("", &[b'A'; 20_481], 413, "max-request-bytes"),
        ("", &bomb, 413, "max-request-bytes"),
    ] {
        let (got, message) = http(&server, &format!("POST /v1/search?{query}"), "", body);
        assert!(got == status && message.contains(cause), "{query}: {got} {message}");
    }
    let metrics = http(&server, "GET /metrics", "", b"").1;
    let counts = metrics.lines().filter(|line| line.starts_with("swoop_requests_total{method=\"http\""));
    assert_eq!(counts.map(|line| line.rsplit(' ').next().unwrap().parse::<u32>().unwrap()).sum::<u32>(), 9);
}

#[tokio::test]
async fn each_limit_refuses_by_name_with_its_code() {
    let dir = TestDir::with_examples();
    let server = dir.serve(
        "-d db.fa --max-request-bytes 2K --max-query-length 100 --max-queries 4 --max-hits 30 --max-queue-cells 1.2e8",
    );
    let (plain, long) = (|queries: &[&str]| request(queries, Default::default()), "W".repeat(3000));
    for (request, code, flag) in [
        (plain(&[&long]), Code::ResourceExhausted, "max-request-bytes"),
        (plain(&[&long[..101]]), Code::InvalidArgument, "max-query-length"),
        (plain(&["W"; 5]), Code::InvalidArgument, "max-queries"),
        (request(&["W"], proto::SearchOptions { top: 31, ..Default::default() }), Code::InvalidArgument, "max-hits"),
        (plain(&[&long[..100]; 4]), Code::InvalidArgument, "max-queue-cells"),
    ] {
        let status = ask(&server, request).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(flag), "{status}");
    }
    assert!(
        ask(&server, request(&[&long[..100], "W", "W", "W"], proto::SearchOptions { top: 30, ..Default::default() }))
            .await
            .is_ok()
    );
    dir.write_fasta("w.fa", &["W"]);
    dir.assert_status(&format!("find -q w.fa --server {}", server.url), 1, &["limit of 30", "max-hits"]);
    wait_for_metric(&server, "swoop_requests_total{method=\"grpc\",outcome=\"toolarge\"} 1");
}

#[test]
fn bad_usage_is_status_2_on_a_server_too() {
    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa");
    dir.write_fasta("w.fa", &["W"]);
    for (line, cause) in [
        ("search -q q.fa --strand minus", "strand"),
        ("search -q q.fa --gap-open 3 --evalue 1", "gap"),
        ("find -q w.fa --alphabet dna", "holds protein"),
    ] {
        dir.assert_status(&format!("{line} --server {}", server.url), 2, &[cause]);
    }
}

#[test]
fn a_short_query_overtakes_a_long_job_until_the_queue_is_full() {
    let (dir, server) = slow_server("--max-queue-requests 2");
    let search = format!("search -q q.fa --server {}", server.url);
    let first = start_endless(&dir, &server, 1);
    assert_eq!(dir.run(&search), dir.run("search -q q.fa -d db.fa"));
    let second = start_endless(&dir, &server, 2);
    dir.assert_status(&search, 1, &["queue is full", "max-queue-requests"]);
    assert_eq!(http(&server, "POST /v1/search", "", b"MKW").0, 429);
    drop((first, second));
    wait_for_metric(&server, "swoop_queue_requests 0");
    wait_for_metric(&server, "swoop_queue_cells 0");
}

#[test]
fn waiting_requests_share_a_pass_and_get_their_own_results() {
    let (mut dir, server) = slow_server("");
    let blocker = start_endless(&dir, &server, 1);
    server.daemon.wait_for("\"ahead\":0");
    let mut clients = Vec::new();
    for (name, top) in [("a", 25), ("b", 25), ("c", 3), ("d", 25)] {
        let queries = [dir.random_protein(3001), dir.random_protein(9)];
        dir.write_fasta(name, &queries);
        clients.push((
            LoggedProcess::start(
                &mut dir.command(&format!("search -q {name} --top {top} --server {} -o {name}.tsv", server.url)),
            ),
            name,
            top,
        ));
        server.daemon.wait_for(&format!("\"ahead\":{}", clients.len()));
    }
    drop(blocker);
    for (mut client, name, top) in clients {
        assert!(client.child.wait().unwrap().success());
        assert_eq!(dir.read(&format!("{name}.tsv")), dir.run(&format!("search -q {name} -d db.fa --top {top}")));
    }
    wait_for_metric(&server, "swoop_shared_passes_total 2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deadline_stops_the_work_and_a_stalled_reader_stops_nobody() {
    let (dir, server) = slow_server("");
    let mut stub = SearchServiceClient::new(channel(&server).await);
    let mut call = tonic::Request::new(request(&[&dir.read("endless.fa")[4..]], Default::default()));
    call.set_timeout(Duration::from_secs(2));
    let status = stub.search(call).await.unwrap().into_inner().message().await.unwrap_err();
    assert_eq!(status.code(), Code::DeadlineExceeded);

    // Far more than the connection buffers, and never read.
    let everything = proto::SearchOptions { all_hits: true, row_scores: true, ..Default::default() };
    let _stalled = stub.search(request(&[&"W".repeat(30)[..]; 1000], everything)).await.unwrap();
    assert_eq!(ask(&server, request(&["MKWCHY"; 600], Default::default())).await.unwrap().len(), 600);
    wait_for_metric(&server, "swoop_queue_requests 1");
}

#[test]
fn an_http_search_that_fails_midway_never_looks_complete() {
    let (dir, server) = slow_server("");
    let Some(mut curl) = dir.external_command("curl") else { return };
    // The first pass is the short queries, and the second overruns the deadline.
    dir.write("q.fa", ">s\nW\n".repeat(32) + &dir.read("endless.fa"));
    let output =
        curl.args(["-sS", "--data-binary", "@q.fa", &format!("{}/v1/search?timeout=8", server.url)]).output().unwrap();
    assert!(!output.stdout.is_empty() && output.status.code() == Some(18), "{}", text(&output.stderr));
    assert!(http(&server, "POST /v1/search?timeout=2", "", dir.read("q.fa").as_bytes()).0 >= 500);
}

#[test]
fn sigterm_finishes_what_was_admitted_and_takes_no_more() {
    let (dir, mut server) = slow_server("");
    let blocker = start_endless(&dir, &server, 1);
    dir.write("many.fa", dir.read("q.fa").repeat(5));
    let mut waiting =
        LoggedProcess::start(&mut dir.command(&format!("search -q many.fa --server {} -o out", server.url)));
    wait_for_metric(&server, "swoop_queue_requests 2");
    let health = format!("health --server {}", server.url);
    dir.run(&health);

    server.daemon.signal("TERM");
    server.daemon.wait_for("draining");
    dir.assert_status(&health, 1, &["not serving"]);
    assert_eq!((http(&server, "GET /healthz", "", b"").0, http(&server, "POST /v1/search", "", b"MKW").0), (503, 503));
    drop(blocker);
    assert!(waiting.child.wait().unwrap().success() && server.daemon.child.wait().unwrap().success());
    assert_eq!(dir.read("out"), dir.run("search -q many.fa -d db.fa"));
}

#[test]
fn sighup_swaps_in_a_sound_database_and_fails_no_request() {
    let dir = TestDir::new();
    let build = |name: &str| {
        dir.write_fasta(name, &["MKWCHY"]);
        dir.run(&format!("makedb {name} -o db.swdb"));
    };
    build("old.fa");
    let server = TestServer::start(dir.command("serve").env("SWOOP_DB", "db.swdb").env("SWOOP_LISTEN", "127.0.0.1:0"));
    let best = || http(&server, "POST /v1/search?outfmt=6+sseqid", "", b"MKWCHY");
    build("new.fa");
    assert_eq!(best().1, "o0\n");
    server.daemon.signal("HUP");
    assert!((0..50).all(|_| best().0 == 200));
    server.daemon.wait_for("reloaded");
    assert_eq!(best().1, "n0\n");

    dir.write("cut", &std::fs::read(dir.path("db.swdb")).unwrap()[..300]);
    std::fs::rename(dir.path("cut"), dir.path("db.swdb")).unwrap();
    server.daemon.signal("HUP");
    server.daemon.wait_for("keeping the old database");
    assert_eq!(best().1, "n0\n");
}

#[test]
fn logs_are_json_with_ids_and_without_residues() {
    let dir = TestDir::with_examples();
    let server = dir.serve("-d db.fa");
    http(&server, "POST /v1/search", "", b">q\nMKWCHYMKWCHY?");
    http(&server, "POST /v1/search", "X-Request-Id: job-7\r\n", b">q\nMKWCHYMKWCHY");
    let log = server.daemon.wait_for("\"done\"");
    let lines: Vec<serde_json::Value> = log.trim().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().all(|line| line["span"]["id"].is_string()) && !log.contains("MKWCHY"), "{log}");
    assert_eq!(lines[lines.len() - 1]["span"]["id"], "job-7");
    wait_for_metric(&server, "swoop_requests_total{method=\"http\",outcome=\"input\"} 1");
    wait_for_metric(&server, "swoop_request_seconds_count{method=\"http\"} 1");

    for command in ["serve", "worker"] {
        let help = dir.run(&format!("{command} --help"));
        let flags = help.lines().filter(|line| line.trim_start().starts_with("--") || line.starts_with("  -d")).count();
        assert_eq!(help.split_whitespace().filter(|&word| word == "[env:").count(), flags, "{help}");
    }
}
