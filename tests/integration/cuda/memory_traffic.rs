//! Checks the engine's memory accesses, launches and copies against the simulator's counters.

use std::collections::HashSet;

use super::{Event, several_batches, simulated, simulator, trace};
use crate::support::{TestDir, TestServer, run_ok};

/// The trace of one request to a server, with the self-test left out.
fn traced(dir: &TestDir, server: &TestServer, flags: &str) -> Vec<Event> {
    trace(dir);
    dir.run(&format!("search -q q.fa --server {} --outfmt '6 score' {flags}", server.url));
    trace(dir)
}

fn serve(dir: &TestDir, machine: &str, flags: &str) -> TestServer {
    TestServer::start(&mut simulated(
        dir,
        &format!("TRACE=trace {machine}"),
        &format!("serve -d db.fa --listen 127.0.0.1:0 {flags}"),
    ))
}

fn bytes(events: &[Event], op: &str) -> u64 {
    events.iter().filter(|event| event.is(op)).map(|event| event.number("bytes")).sum()
}

fn kernels(events: &[Event]) -> Vec<&str> {
    events.iter().filter(|event| event.is("launch")).map(|event| event.0["kernel"].as_str()).collect()
}

#[test]
fn real_proteins_meet_no_bank_conflict_and_load_whole_sectors() {
    let Some(_) = simulator() else { return };
    let dir = TestDir::with_examples();
    dir.write("db.fa", dir.read("db.fa").split_inclusive('>').take(17).collect::<String>());
    for machine in ["ARCH=89", "ARCH=90"] {
        let events = traced(&dir, &serve(&dir, machine, ""), "--top all --min-score 30");
        let packed = |event: &&Event| event.is("site") && event.0["kernel"] != "antidiagonal";
        let sites: Vec<&Event> = events.iter().filter(packed).collect();
        assert!(["screen", "exact"].iter().all(|kind| sites.iter().any(|site| site.0["kernel"].contains(kind))));
        assert!(sites.iter().all(|site| site.number("conflicts") == 0));
        // Of the 4-byte loads from global memory, only those of subjects run more often than once for a work item.
        let words =
            |site: &&&Event| site.0["space"] == "global" && site.number("width") == 4 && site.number("requests") > 20;
        let subjects: Vec<_> = sites.iter().filter(words).collect();
        assert!(subjects.len() >= 4 && subjects.iter().all(|site| site.number("bytes") == 32 * site.number("sectors")));
    }
}

#[test]
fn a_database_that_fits_stays_and_only_hits_come_back() {
    let Some(_) = simulator() else { return };
    let dir = several_batches();
    let server = serve(&dir, "ARCH=90", "");
    let [first, second] = [0, 1].map(|_| traced(&dir, &server, "--top 3 --no-screen"));
    assert!(bytes(&first, "upload") > 100_000 && bytes(&second, "upload") < 10_000);
    let everything = traced(&dir, &server, "--top all --no-screen");
    let hits = traced(&dir, &server, "--top all --min-score 80 --no-screen");
    assert!(5 * bytes(&hits, "download") < bytes(&everything, "download"));
}

#[test]
fn a_streamed_batch_serves_all_queries_in_one_launch() {
    let Some(_) = simulator() else { return };
    let mut dir = TestDir::new();
    let subjects: Vec<_> = (0..28_000).map(|_| dir.random_protein(7)).collect();
    dir.write_fasta("db.fa", &subjects);
    let server = serve(&dir, "ARCH=90", "--gpu-memory 1M");
    let [_, one, four] = [1, 1, 4].map(|count| {
        dir.write_fasta("q.fa", &vec!["MKWCHY"; count]);
        traced(&dir, &server, "--top all --min-score 40 --no-screen")
    });
    assert!(bytes(&one, "upload") > 200_000, "the database should not fit");
    assert!(bytes(&four, "upload") < bytes(&one, "upload") * 3 / 2 && kernels(&four).len() < kernels(&one).len() * 2);
}

#[test]
fn a_launch_ends_soon_however_large_the_pair() {
    let Some(_) = simulator() else { return };
    let mut dir = TestDir::new();
    let (query, subject) = (dir.random_protein(8200), dir.random_protein(2600));
    dir.write_fasta("q.fa", &[query]);
    dir.write_fasta("db.fa", &[subject]);
    // A block that runs more than BUDGET instructions trips the simulator's watchdog. The pair needs over twice that.
    let line = "search -q q.fa -d db.fa --gpu-memory 1M --outfmt '6 score'";
    assert_eq!(run_ok(&mut simulated(&dir, "ARCH=90 BUDGET=3000000", line)), dir.run(line));
}

#[test]
fn a_database_is_screened_in_bundles() {
    let Some(_) = simulator() else { return };
    let mut dir = TestDir::new();
    let founder = dir.random_protein(80);
    dir.write_fasta("records.fa", &Vec::from_iter((1..30).map(|end| &founder[..80 - end])));
    dir.run("makedb records.fa -o db.fa");
    dir.write_fasta("q.fa", &[&founder]);
    let events = traced(&dir, &serve(&dir, "", ""), "--top all --min-score 100");
    assert!(kernels(&events)[0].starts_with("bundle"), "{:?}", kernels(&events));
}

#[test]
fn every_device_takes_batches() {
    let Some(_) = simulator() else { return };
    let dir = several_batches();
    dir.write_fasta("q.fa", &["MKWCHYAD".repeat(30)]);
    let events = traced(&dir, &serve(&dir, "ARCH=90 DEVICES=3", "--gpu-memory 1M"), "--top all --no-screen");
    let devices: HashSet<_> =
        events.iter().filter(|event| event.is("launch")).map(|event| event.number("device")).collect();
    assert!(devices.len() > 1);
}

#[test]
fn the_packed_kernels_overflow_exactly_past_their_limits() {
    let Some(_) = simulator() else { return };
    let dir = TestDir::new();
    let steep =
        "--match 127 --mismatch -127 --gap-open 0 --gap-extend 1 --alphabet protein --no-screen --outfmt '6 score'";
    for (machine, matches, limit) in [("ARCH=75", 14, 1665), ("ARCH=89", 14, 1665), ("ARCH=90", 258, 32_640)] {
        let redone = [limit, limit + 1].map(|score| {
            dir.write_fasta("q.fa", &["W".repeat(matches)]);
            dir.write_fasta("db.fa", &[format!("WWW{}{}", "A".repeat(127 * matches - score), "W".repeat(matches - 3))]);
            let line = format!("search -q q.fa -d db.fa {steep}");
            assert_eq!(run_ok(&mut simulated(&dir, &format!("{machine} TRACE=trace"), &line)), format!("{score}\n"));
            kernels(&trace(&dir)).last() == Some(&"antidiagonal")
        });
        assert_eq!(redone, [false, true], "{machine}");
    }
}
