//! Tests that no client can take a server's memory, connections or queue from the others.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::write::GzEncoder;
use prost::Message;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::grpc::{ask, channel, proto, request};
use crate::service::{http, wait_for_metric};
use crate::support::{TestDir, TestServer, run_ok, text};

/// A folder whose `db.fa` has 900 records that all match MKWCHY.
pub fn matching() -> TestDir {
    let dir = TestDir::new();
    dir.write(
        "db.fa",
        String::from_iter((0..900).map(|n| format!(">s{n} OX={}\nMKWCHY{}\n", n % 3 + 1, "EL".repeat(n % 30)))),
    );
    dir
}

/// Sends a search over HTTP/1.1, and reads nothing yet.
pub fn begin(server: &TestServer, options: &str, length: usize, body: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    write!(
        stream,
        "POST /v1/search?{options} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
    )
    .unwrap();
    stream.write_all(body).unwrap();
    stream
}

/// Sends a search of [`matching`] whose response has 18 MB for each column.
pub fn begin_large(server: &TestServer, columns: usize) -> TcpStream {
    let body = format!(">{}\nMKWCHY", "q".repeat(20_000));
    begin(server, &format!("top=all&outfmt=6{}", ",qseqid".repeat(columns)), body.len(), body.as_bytes())
}

/// Reads a chunked response to its end, and returns its size in bytes; `None` if it was cut short.
pub fn finish(mut stream: TcpStream) -> Option<usize> {
    let (mut total, mut buffer, mut end) = (0, vec![0; 1 << 16], Vec::new());
    while let count @ 1.. = stream.read(&mut buffer).ok()? {
        (total, end) = (total + count, [&end[end.len().saturating_sub(8)..], &buffer[..count]].concat());
    }
    end.ends_with(b"\r\n0\r\n\r\n").then_some(total)
}

fn peak_mebibytes(server: &TestServer) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.daemon.child.id())).unwrap();
    status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<usize>().unwrap() >> 10
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn is_served(server: &TestServer) -> bool {
    http(server, "POST /v1/search?top=1&outfmt=6+score", "", b"MKWCHY") == (200, "45\n".to_owned())
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_that_grows_when_it_is_read_or_printed_exceeds_the_memory_budget() {
    let dir = matching();
    let server = dir.serve("-d db.fa --max-memory 64M");
    assert!(is_served(&server));
    let before = peak_mebibytes(&server);
    assert!(finish(begin_large(&server, 12)).unwrap() > 200_000_000);
    let long_id = format!(">{}\nMKWCHY", "q".repeat(50_000));
    assert!(http(&server, "POST /v1/search/events?top=all", "", long_id.as_bytes()).1.ends_with("{\"done\":true}\n"));

    // A refusal can arrive before its request's memory is released. An idle server counts only the memory of the
    // connection that asks for the metrics.
    let wait_until_idle = || wait_for_metric(&server, "swoop_request_bytes 131072");
    let with = |options: String| format!(r#"{{"queries": [{{"residues": "MKW"}}], "options": {{{options}}}}}"#);
    let ids = Vec::from_iter((0..600_000).map(|id| format!("{id:x}")));
    for (body, status, cause) in [
        (with(format!(r#""exclude_ids": [{}0]"#, "0,".repeat(2_000_000))), 200, ""),
        (with(format!(r#""exclude_ids": "{}""#, ids.join(" "))), 413, "max-memory"),
        (with(format!(r#""outfmt": "6{}""#, " std".repeat(1_000_000))), 400, "limit"),
        (">\nW\n".repeat(400_000), 413, "max-memory"),
        (format!(r#"{{"queries": [{}0]}}"#, r#"{"residues":"W"},"#.repeat(300_000)), 413, "max-memory"),
        ("W".repeat(60_000_000), 413, "max-memory"),
    ] {
        wait_until_idle();
        let (got, message) = http(&server, "POST /v1/search", "", body.as_bytes());
        assert!(got == status && message.contains(cause), "{body:.90}: {got} {message:.200}");
    }
    let exclude = Some(proto::Selection { ids, taxa: Vec::new() });
    for request in [
        request(&[""; 400_000], Default::default()),
        request(&["W"], proto::SearchOptions { exclude, ..Default::default() }),
    ] {
        let status = ask(&server, request).await.unwrap_err();
        assert!(status.code() == Code::ResourceExhausted && status.message().contains("max-memory"), "{status}");
    }
    assert!(peak_mebibytes(&server) - before < 64, "from {before} to {}", peak_mebibytes(&server));
    wait_until_idle();
}

#[test]
fn every_layer_of_compression_counts_towards_the_limit() {
    let dir = matching();
    let server = dir.serve("-d db.fa --max-request-bytes 1M");
    let empty = gzip(b"");
    for body in [gzip(&gzip(&empty.repeat(50_000)).repeat(200)), gzip(&empty.repeat(100_000))] {
        let (status, message) = http(&server, "POST /v1/search", "", &body);
        assert!(status == 413 && message.contains("max-request-bytes"), "{message}");
    }
    assert_eq!(http(&server, "POST /v1/search?top=1&outfmt=6+score", "", &gzip(&gzip(b"MKWCHY"))).1, "45\n");
}

#[test]
fn a_grpc_message_may_be_compressed_within_the_limit() {
    let dir = matching();
    let server = dir.serve("-d db.fa --max-request-bytes 1M");
    let call = |encoding: &str, message: &[u8]| {
        dir.write("frame", [&[1][..], &(message.len() as u32).to_be_bytes(), message].concat());
        let mut curl = dir.external_command("curl")?;
        curl.args(["-sS", "--http2-prior-knowledge", "-D", "-", "-o", "answer", "--data-binary", "@frame"]);
        curl.args(["-H", "content-type: application/grpc", "-H", &format!("grpc-encoding: {encoding}")]);
        Some(text(&curl.arg(format!("{}/swoop.v1.SearchService/Search", server.url)).output().unwrap().stdout))
    };
    let message = |residues: &str| gzip(&request(&[residues], Default::default()).encode_to_vec());
    let Some(headers) = call("gzip", &message("MKWCHY")) else { return };
    let answer = proto::SearchResponse::decode(&std::fs::read(dir.path("answer")).unwrap()[5..]).unwrap();
    assert!(headers.contains("grpc-status: 0") && answer.hits[0].score == 45, "{headers}");
    for (encoding, message, status) in
        [("gzip", message(&"W".repeat(2 << 20)), 8), ("gzip", b"junk".into(), 3), ("snappy", Vec::new(), 12)]
    {
        assert!(call(encoding, &message).unwrap().contains(&format!("grpc-status: {status}")), "{status}");
    }
}

#[test]
fn silent_clients_take_no_queue_slot_and_lose_their_connections() {
    let dir = matching();
    let serve = format!(
        "ulimit -n 100; exec {} serve -d db.fa --device cpu --listen 127.0.0.1:0 --max-queue-requests 2",
        crate::support::swoop()
    );
    let by_descriptors = TestServer::start(dir.external_command("sh").unwrap().args(["-c", &serve]));
    for server in [by_descriptors, dir.serve("-d db.fa --max-connections 10 --max-queue-requests 2")] {
        let working = begin_large(&server, 1);
        wait_for_metric(&server, "swoop_queue_requests 1");
        let mut silent = Vec::from_iter(
            (0..150).flat_map(|_| [begin(&server, "", 9, b""), TcpStream::connect(server.address()).unwrap()]),
        );
        assert!(is_served(&server) && finish(working).is_some());
        assert!(!silent[0].read(&mut [0]).is_ok_and(|count| count > 0));
    }
}

#[test]
fn a_client_that_stalls_keeps_its_queue_slot_until_it_is_cut_off() {
    let dir = matching();
    // The second server cuts the client off before the default timeout, because it fills the queue.
    for (flags, seconds) in [("--stall-timeout 2", 2), ("--max-queue-requests 1", 10)] {
        let (server, start) = (dir.serve(&format!("-d db.fa {flags}")), Instant::now());
        let (unread, _unsent) = (begin_large(&server, 3), begin(&server, "", 9, b"MKW"));
        server.daemon.wait_for("\"done\"");
        wait_for_metric(&server, "swoop_queue_requests 1");
        wait_for_metric(&server, "swoop_request_bytes 131072");
        assert!(start.elapsed() > Duration::from_secs(seconds) && finish(unread).is_none() && is_served(&server));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_on_one_connection_may_be_read_in_turn() {
    let dir = matching();
    let server = dir.serve("-d db.fa --stall-timeout 3");
    let mut stub = proto::search_service_client::SearchServiceClient::new(channel(&server).await);
    let everything = proto::SearchOptions { all_hits: true, ..Default::default() };
    let mut unread = stub.search(request(&["MKWCHY"; 200], everything)).await.unwrap().into_inner();
    for _ in 0..12 {
        tokio::time::sleep(Duration::from_millis(500)).await;
        assert!(
            stub.search(request(&["MKW"], Default::default()))
                .await
                .unwrap()
                .into_inner()
                .message()
                .await
                .unwrap()
                .is_some()
        );
    }
    while unread.message().await.unwrap().is_some() {}
}

#[tokio::test(flavor = "multi_thread")]
async fn health_needs_no_token_and_so_can_hold_nothing() {
    let dir = matching();
    dir.write("tokens", "secret");
    let server = dir.serve("-d db.fa --token-file tokens");
    let mut health = HealthClient::new(channel(&server).await);
    assert_eq!(
        health.check(HealthCheckRequest { service: "x".repeat(2000) }).await.unwrap_err().code(),
        Code::OutOfRange
    );
    let mut watches = Vec::new();
    while let Ok(watch) = health.watch(HealthCheckRequest::default()).await
        && watches.len() < 40
    {
        watches.push(watch.into_inner());
    }
    while let Ok(Some(_)) = watches[0].message().await {}
    assert!(watches.len() >= 32);
    dir.run(&format!("health --server {}", server.url));
}

#[test]
fn buffered_output_needs_no_temporary_folder() {
    let dir = matching();
    dir.write("q.fa", format!(">{}\nMKWCHY\n", "q".repeat(250)).repeat(70));
    dir.write("long.fa", format!(">{}\nMKWCHY\n", "q".repeat(20_000)));
    let without = |line: &str| {
        let mut command = dir.command(line);
        command.env("TMPDIR", "/no/such/folder");
        command
    };
    let [roomy, tight] = ["4G", "32M"].map(|memory| {
        TestServer::start(&mut without(&format!("serve -d db.fa --listen 127.0.0.1:0 --max-memory {memory}")))
    });
    for (queries, format, hsps) in [("q.fa", "sam", 1), ("long.fa", "7", 2)] {
        let line = format!("search -q {queries} -d db.fa --top all --outfmt {format} --max-hsps {hsps}");
        let (want, route) = (dir.run(&line), format!("POST /v1/search?top=all&outfmt={format}&max-hsps={hsps}"));
        assert!(want.len() > 17 << 20 && run_ok(&mut without(&line)) == want);
        assert!(http(&roomy, &route, "", dir.read(queries).as_bytes()) == (200, want));
        let (status, message) = http(&tight, &route, "", dir.read(queries).as_bytes());
        assert!(status == 413 && message.contains("max-memory"), "{status} {message:.200}");
    }
}
