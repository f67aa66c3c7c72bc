//! Injects driver errors, and checks that a failing GPU gives a clear message and never a wrong result.

use super::{after_the_self_test, simulated, simulator, trace};
use crate::service::{http, wait_for_metric};
use crate::support::{TestDir, TestServer, assert_output_status, text};

const SEARCH: &str = "search -q q.fa -d db.fa --outfmt '6 sseqid score rowscores'";

fn small() -> TestDir {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write_fasta("db.fa", &["MKWCHF", "WC", "PMKWCHY"]);
    dir
}

/// Fails each driver call of a search in turn, and gives how many of the searches failed.
fn sweep(device: &str) -> usize {
    let dir = small();
    let want = dir.run(SEARCH);
    let mut failures = 0;
    for call in 1.. {
        let output = simulated(&dir, &format!("ARCH=90 FAIL={call}"), &format!("{SEARCH} --device {device}"))
            .env("SWOOP_GPU_FROM", "0")
            .output()
            .unwrap();
        let log = text(&output.stderr);
        assert!(log.matches("gpusim: ").count() <= 1, "call {call}: {log}");
        if output.status.success() {
            assert_eq!(text(&output.stdout), want, "call {call}: {log}");
        } else {
            assert_output_status(&output, 1, &["swoop: error: ", "CUDA_ERROR_", "; "]);
            failures += 1;
        }
        if !log.contains("gpusim: injected") {
            assert!(call > 100);
            break;
        }
    }
    failures
}

#[test]
fn auto_gives_the_same_results_whichever_call_fails() {
    let Some(_) = simulator() else { return };
    assert_eq!(sweep("auto"), 0);
}

#[test]
fn cuda_names_the_cause_whichever_call_fails() {
    let Some(_) = simulator() else { return };
    assert!(sweep("cuda") > 100);
}

#[test]
fn each_fault_names_its_cause_and_remedy() {
    let Some(_) = simulator() else { return };
    for (machine, words) in [
        ("MEMORY=2000", ["out of memory", "--gpu-memory"]),
        ("ARCH=70", ["unsupported", "newer GPU"]),
        ("FAIL=cuLaunchKernel:1:719", ["launch failed", "swoop doctor"]),
    ] {
        assert_output_status(&simulated(&small(), machine, SEARCH).output().unwrap(), 1, &words);
    }
}

#[test]
fn a_pair_that_fits_no_launch_is_left_to_the_cpu() {
    let Some(_) = simulator() else { return };
    let mut dir = small();
    let long = dir.random_protein(600_000);
    dir.write_fasta("db.fa", &[long, "MKWC".to_owned()]);
    // With one thread, a pass that waited for the GPU on a rayon thread would leave none to score the pair.
    let line = format!("{SEARCH} --gap-extend 0 --gpu-memory 1M --threads 1");
    let output = simulated(&dir, "", &line).output().unwrap();
    assert_output_status(&output, 0, &["the CPU scores some pairs"]);
    assert_eq!(text(&output.stdout), dir.run(&line));
}

/// Starts a server whose first request meets the CUDA error `code`, and returns it with that request's command line.
fn failing_server(dir: &TestDir, device: &str, code: u32) -> (TestServer, String) {
    let settings = format!("TRACE=trace {}", after_the_self_test(dir, code));
    let server = TestServer::start(&mut simulated(
        dir,
        &settings,
        &format!("serve -d db.fa --listen 127.0.0.1:0 --device {device}"),
    ));
    let search = format!("{} --server {}", SEARCH.replace("db.fa", "db"), server.url);
    wait_for_metric(&server, "swoop_device_info{device=\"CUDA device 0 (gpusim sm_89 (simulated), sm_89)\"} 1");
    (server, search)
}

#[test]
fn a_server_goes_back_to_the_gpu_after_a_transient_fault() {
    let Some(_) = simulator() else { return };
    let dir = small();
    let want = dir.run(SEARCH);
    for device in ["auto", "cuda"] {
        let (server, search) = failing_server(&dir, device, 701);
        if device == "auto" {
            assert_eq!(dir.run(&search), want);
            server.daemon.wait_for("finishing on the CPU");
        } else {
            dir.assert_status(&search, 1, &["launch failed"]);
        }
        for _ in 0..2 {
            trace(&dir);
            assert_eq!(dir.run(&search), want);
            assert!(trace(&dir).iter().any(|event| event.is("launch")));
        }
        assert_eq!(http(&server, "GET /healthz", "", b"").0, 200);
    }
}

#[test]
fn after_a_fatal_fault_a_server_under_cuda_is_unhealthy_and_exits() {
    let Some(_) = simulator() else { return };
    let dir = small();
    let (mut server, search) = failing_server(&dir, "cuda", 719);
    dir.assert_status(&search, 1, &["launch failed"]);
    let (status, body) = http(&server, "GET /healthz", "", b"");
    assert!(status == 503 && body.contains("LAUNCH_FAILED"), "{status} {body}");
    server.daemon.wait_for("lost until swoop is started again");
    assert_eq!(server.daemon.child.wait().unwrap().code(), Some(1));
}

#[test]
fn after_a_fatal_fault_a_server_under_auto_shows_that_it_runs_on_the_cpu() {
    let Some(_) = simulator() else { return };
    let dir = small();
    let (server, search) = failing_server(&dir, "auto", 700);
    wait_for_metric(&server, "swoop_gpus 1");
    assert_eq!([dir.run(&search), dir.run(&search)], [dir.run(SEARCH), dir.run(SEARCH)]);
    server.daemon.wait_for("searches now run on the CPU");
    let metrics = http(&server, "GET /metrics", "", b"").1;
    assert!(
        metrics.contains("swoop_gpus 0") && metrics.contains("device=\"the CPU") && !metrics.contains("CUDA"),
        "{metrics}"
    );
    assert_eq!(http(&server, "GET /healthz", "", b"").0, 200);
}
