//! Tests the CUDA engine by running the `swoop` command on the simulated driver (`tests/gpusim`).

mod conformance;
mod device_selection;
mod faults;
mod memory_traffic;
mod simulator;

use std::collections::HashMap;
use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::support::{GENE_SEARCHES, PSSM_SEARCHES, ROOT, TIMEOUT, TestDir, run_ok, skip};

/// The simulator's folder, or `None` after saying why the test is skipped.
pub fn simulator() -> Option<&'static str> {
    static FOLDER: OnceLock<Option<String>> = OnceLock::new();
    let folder = FOLDER.get_or_init(|| {
        let has_kernels = !include_bytes!(concat!(env!("OUT_DIR"), "/kernels.fatbin")).is_empty();
        let mut command = Command::new(format!("{ROOT}/scripts/with-gpusim"));
        has_kernels.then(|| run_ok(command.args(["printenv", "GPUSIM_DIR"])).trim().to_owned())
    });
    if folder.is_none() {
        skip("this build has no CUDA kernels; run scripts/test, which installs nvcc");
    }
    folder.as_deref()
}

/// A swoop command on the simulator. `settings` are `GPUSIM_` variables without the prefix, as in `ARCH=90 DEVICES=3`.
pub fn simulated(dir: &TestDir, settings: &str, line: &str) -> Command {
    let mut command = dir.command(line);
    command.env("LD_LIBRARY_PATH", simulator().unwrap()).env("SWOOP_DEVICE", "cuda");
    for (name, value) in settings.split_whitespace().filter_map(|setting| setting.split_once('=')) {
        command.env(format!("GPUSIM_{name}"), value);
    }
    command
}

/// One line of the simulator's trace.
struct Event(HashMap<String, String>);

impl Event {
    fn is(&self, op: &str) -> bool {
        self.0["op"] == op
    }

    fn number(&self, key: &str) -> u64 {
        self.0[key].parse().unwrap()
    }
}

fn events(trace: &str) -> Vec<Event> {
    let fields = |line: &str| {
        line.split(' ')
            .filter_map(|field| field.split_once('='))
            .map(|(key, value)| (key.into(), value.into()))
            .collect()
    };
    trace.lines().map(|line| Event(fields(line))).collect()
}

/// Reads the trace, and empties it.
fn trace(dir: &TestDir) -> Vec<Event> {
    let events = events(&dir.read("trace"));
    dir.write("trace", "");
    events
}

/// A short query, and a database of several batches under `--gpu-memory 1M`.
fn several_batches() -> TestDir {
    let mut dir = TestDir::new();
    let query = dir.random_protein(20);
    let subjects: Vec<_> =
        (0..2400).map(|index| dir.random_protein(20 + index % 60) + &dir.mutate(&query, 1 + index % 4)).collect();
    dir.write_fasta("q.fa", &[query]);
    dir.write_fasta("db.fa", &subjects);
    dir
}

#[test]
fn the_next_upload_does_not_wait_for_the_running_kernel() {
    let Some(_) = simulator() else { return };
    let dir = several_batches();
    let line = "search -q q.fa -d db.fa --gpu-memory 1M --top all --no-screen";
    let first = launches_of_the_self_test(&dir) + 1;
    let mut command = simulated(&dir, &format!("TRACE=trace HOLD={first}:go"), line);
    let (held, output) = std::thread::scope(|scope| {
        let search = scope.spawn(|| run_ok(&mut command));
        let start = Instant::now();
        while uploads_beside(&dir.read("trace"), first) < 4 && !search.is_finished() && start.elapsed() < TIMEOUT {
            std::thread::sleep(Duration::from_millis(10));
        }
        let held = dir.read("trace");
        dir.write("go", "");
        (held, search.join().unwrap())
    });
    assert!(uploads_beside(&held, first) >= 4, "{held}");
    assert_eq!(output, dir.run(line));
}

/// Counts the batches that were uploaded and searched after the nth launch began. 0 if that launch has ended.
fn uploads_beside(trace: &str, nth: usize) -> usize {
    let events = events(&trace[..trace.rfind('\n').unwrap_or(0)]);
    let Some(held) = events.iter().filter(|event| event.is("launch")).nth(nth - 1) else { return 0 };
    let has_ended = |launch: &Event| events.iter().any(|event| event.is("stats") && event.0["id"] == launch.0["id"]);
    let after = |earlier: &Event, op: &str, event: &Event| event.is(op) && event.number("id") > earlier.number("id");
    // A stream runs in order, so an upload is done once a later launch of its stream is.
    let is_done = |upload: &&Event| {
        events
            .iter()
            .any(|event| after(upload, "launch", event) && event.0["stream"] == upload.0["stream"] && has_ended(event))
    };
    let uploads = events.iter().filter(|event| after(held, "upload", event) && event.number("bytes") > 10_000);
    if has_ended(held) { 0 } else { uploads.filter(is_done).count() }
}

#[test]
fn secondary_hsps_and_frames_match_the_cpu() {
    let Some(_) = simulator() else { return };
    let dir = TestDir::with_genes(0);
    // The two strands have different unique rows.
    dir.write("lopsided", "A C G T\nA 3 -5 -6 -4\nC -5 2 -4 1\nG -3 -7 4 -5\nT -6 -4 -6 1");
    let lopsided = ("-q genes.fa --matrix lopsided --max-hsps all --min-score 40", "dna");
    for (flags, database) in [GENE_SEARCHES[3], GENE_SEARCHES[4], lopsided] {
        let line = format!("search {flags} -d {database}.fa");
        assert_eq!(run_ok(&mut simulated(&dir, "", &line)), dir.run(&line), "{line}");
    }
}

#[test]
fn rounds_and_masks_match_the_cpu() {
    let Some(_) = simulator() else { return };
    let dir = TestDir::with_family(4);
    for (flags, database) in [PSSM_SEARCHES[0], PSSM_SEARCHES[3]] {
        let line = format!("search {flags} -d {database}.fa");
        assert_eq!(dir.run_with_pssm(simulated(&dir, "", &line)), dir.run_with_pssm(dir.command(&line)), "{line}");
    }
}

fn launches_of_the_self_test(dir: &TestDir) -> usize {
    run_ok(&mut simulated(dir, "TRACE=trace", "search -q q.fa -d db.fa --min-score 1000000"));
    trace(dir).iter().filter(|event| event.is("launch")).count()
}

/// The simulator's setting that fails the first launch after a daemon's self-test.
pub fn after_the_self_test(dir: &TestDir, code: u32) -> String {
    format!("FAIL=cuLaunchKernel:{}:{code}", launches_of_the_self_test(dir) + 1)
}
