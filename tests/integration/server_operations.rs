//! Tests that reloads, signals, paused clients and repeated options never make a server give wrong results silently.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;
use std::time::Duration;

use crate::resource_limits::{begin_large, finish, matching};
use crate::service::{http, wait_for_metric};
use crate::support::{LoggedProcess, TestDir, assert_output_status, run_ok};

#[test]
fn one_command_never_reads_two_databases() {
    let dir = matching();
    dir.write("q.fa", format!(">q {}\nMKWCHY\n", "x".repeat(1000)).repeat(8000));
    for command in ["search --top 1", "find"] {
        dir.write("own.fa", ">old\nMKWCHY\n");
        let server = dir.serve("-d own.fa");
        let mut client = dir.command(&format!("{command} -q q.fa --server {} --outfmt '7 sseqid'", server.url));
        let mut client = client.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut output, mut text) = (BufReader::new(client.stdout.take().unwrap()), String::new());
        output.read_line(&mut text).unwrap();
        dir.write("own.fa", ">new\nMKWCHY\n");
        server.daemon.signal("HUP");
        server.daemon.wait_for("reloaded");
        output.read_to_string(&mut text).unwrap();
        assert_output_status(&client.wait_with_output().unwrap(), 1, &["replaced during the command"]);
        assert!(text.contains("\nold\n") && !text.contains("\nnew\n"));
    }
}

#[test]
fn repeated_lists_are_joined_and_no_other_option_is_ignored() {
    let dir = matching();
    let server = dir.serve("-d db.fa");
    let ask = |options: &str, body: &str| {
        http(&server, &format!("POST /v1/search?outfmt=6+sseqid&{options}"), "", body.as_bytes())
    };
    let json = |members: &str| format!(r#"{{"queries": [{{"residues": "MKWCHY"}}], {members}}}"#);
    for (options, body) in [
        ("ids=s1&ids=s2&top=3&top=3", "MKWCHY".to_owned()),
        ("ids=s1%0D%0As2%09", "MKWCHY".to_owned()),
        ("ids=s0,s1,s2,s3&exclude-ids=s0&exclude_ids=s3", "MKWCHY".to_owned()),
        ("top=2&taxids=2&taxids=3", "MKWCHY".to_owned()),
        ("ids=s1", json(r#""ids": "s2""#)),
        ("", json(r#""options": {"ids": ["s1"], "ids": [["s2"]], "top": null}"#)),
    ] {
        assert_eq!(ask(options, &body), (200, "s1\ns2\n".to_owned()), "{options} {body}");
    }
    for (options, body, cause) in [
        ("top=1&top=2", "MKW".to_owned(), "twice"),
        ("db=db&database=other", "MKW".to_owned(), "twice"),
        ("ids=%FF", "MKW".to_owned(), "UTF-8"),
        ("top=1", json(r#""top": 2"#), "twice"),
        ("", json(r#""options": {"gap_open": 9, "gap-open": 10}"#), "twice"),
        ("", json(r#""options": "top=1""#), "object"),
        ("", json(r#""ids": {"s1": true}"#), "ids: expected"),
        ("", json(r#""ids": ["s1", null]"#), "ids: expected"),
        ("", json(r#""queries": []"#), "twice"),
        ("", r#"{"queries": [{"residues": "W", "top": 1}]}"#.to_owned(), "\"top\" is not"),
        ("", r#"{"queries": [{"residues": "W", "residues": "M"}]}"#.to_owned(), "twice"),
        ("", r#"{"queries": ["W"]}"#.to_owned(), "query 1"),
    ] {
        let (status, message) = ask(options, &body);
        assert!(status == 400 && message.contains(cause), "{options} {body}: {status} {message}");
    }
    assert_eq!(http(&server, "POST /v1/search/events?outfmt=6", "", b"MKW").0, 400);
}

#[test]
fn writing_over_a_served_file_changes_no_results() {
    let dir = matching();
    dir.write_fasta("other.fa", &["MKWCHF"]);
    dir.run("makedb other.fa -o other.swdb");
    // The second server has room for a copy of only one file, and maps the other.
    dir.run("makedb db.fa -o first.swdb");
    let memory_flag = format!("--db-memory {}", std::fs::metadata(dir.path("first.swdb")).unwrap().len() * 3 / 2);
    for (flags, is_immune) in [("", true), (&memory_flag, false)] {
        dir.run("makedb db.fa -o db.swdb");
        let server = dir.serve(&format!("-d first.swdb -d db.swdb {flags}"));
        let best = || http(&server, "POST /v1/search?db=db&top=1&outfmt=6+sseqid+score", "", b"MKWCHY");
        dir.write("db.swdb", std::fs::read(dir.path("other.swdb")).unwrap());
        let (status, text) = best();
        assert!(if is_immune { text == "s0\t45\n" } else { status == 503 && text.contains("written to") }, "{text}");
        server.daemon.signal("HUP");
        server.daemon.wait_for("reloaded");
        assert_eq!(best().1, "o0\t41\n");
    }
}

#[test]
fn a_drain_waits_for_a_response_to_be_read() {
    let dir = matching();
    let mut server = dir.serve("-d db.fa");
    let unread = begin_large(&server, 3);
    server.daemon.wait_for("\"done\"");
    server.daemon.signal("TERM");
    std::thread::sleep(Duration::from_secs(12));
    assert!(finish(unread).is_some() && server.daemon.child.wait().unwrap().success());
}

#[test]
fn a_grpc_client_may_be_paused_for_longer_than_a_probe_takes() {
    let dir = matching();
    let server = dir.serve("-d db.fa");
    dir.write_fasta("q.fa", &["MKWCHY"; 300]);
    let mut client = dir.command(&format!("search -q q.fa --top all --server {}", server.url));
    let mut client = client.stdout(Stdio::piped()).spawn().unwrap();
    let signal = |name: &str| {
        run_ok(dir.external_command("sh").unwrap().args(["-c", &format!("kill -s {name} {}", client.id())]))
    };
    wait_for_metric(&server, "swoop_queue_requests 1");
    signal("STOP");
    std::thread::sleep(Duration::from_secs(42));
    signal("CONT");
    assert_eq!(BufReader::new(client.stdout.take().unwrap()).lines().count(), 300 * 900);
    assert!(client.wait().unwrap().success());
}

#[test]
fn signals_during_start_up_are_neither_fatal_nor_lost() {
    let dir = TestDir::new();
    run_ok(dir.external_command("sh").unwrap().args(["-c", "mkfifo db.fa"]));
    let start = |line: &str| {
        let daemon = LoggedProcess::start(&mut dir.command(line));
        // This returns once the daemon has come as far as reading its database.
        (daemon, std::fs::File::create(dir.path("db.fa")).unwrap())
    };
    for line in ["serve -d db.fa --listen 127.0.0.1:0", "worker -d db.fa --nats nats://127.0.0.1:0"] {
        let (mut daemon, _pipe) = start(line);
        ["HUP", "TERM"].into_iter().for_each(|name| daemon.signal(name));
        assert_eq!(daemon.child.wait().unwrap().code(), Some(0));
    }
    let (server, mut pipe) = start("serve -d db.fa --listen 127.0.0.1:0");
    server.signal("HUP");
    dir.write_fasta("next.fa", &["MKW", "CHY"]);
    std::fs::rename(dir.path("next.fa"), dir.path("db.fa")).unwrap();
    pipe.write_all(b">first\nMKW\n").unwrap();
    drop(pipe);
    assert!(server.wait_for("reloaded").contains("\"records\":2"));
}
