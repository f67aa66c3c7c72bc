//! Tests of a master and its workers on a real NATS server.

mod sharing;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use nkeys::KeyPair;
use serde_json::{Value, json};

use crate::cuda::{after_the_self_test, simulated, simulator};
use crate::security::certify;
use crate::service::{http, wait_for_metric};
use crate::support::{GENE_SEARCHES, LoggedProcess, PSSM_SEARCHES, TIMEOUT, TestDir, TestServer, assert_output_status};

/// A test folder with a running NATS broker, on which masters and workers can be started.
struct Cluster {
    dir: TestDir,
    broker: LoggedProcess,
    address: String,
}

impl Cluster {
    /// Starts a broker whose limit on messages is small, so that most tasks and outcomes take several messages.
    fn start(dir: TestDir, settings: &str) -> Option<Self> {
        dir.write(
            "nats.conf",
            format!("host: 127.0.0.1\nmax_payload: 4096\njetstream {{ store_dir: js }}\n{settings}"),
        );
        let (broker, address) = Self::broker(&dir, "-1")?;
        Some(Self { dir, broker, address })
    }

    fn broker(dir: &TestDir, port: &str) -> Option<(LoggedProcess, String)> {
        let broker = LoggedProcess::start(dir.external_command("nats-server")?.args(["-c", "nats.conf", "-p", port]));
        let address = broker.wait_for("client connections on ").rsplit(' ').next().unwrap().to_owned();
        Some((broker, address))
    }

    fn master(&self) -> TestServer {
        self.dir.serve(&format!("-d db.fa --nats nats://{}", self.address))
    }

    fn worker(&self, flags: &str) -> LoggedProcess {
        let mut command =
            self.dir.command(&format!("worker -d db.fa --threads 1 --nats nats://{} {flags}", self.address));
        let worker = LoggedProcess::start(command.env("SWOOP_LOG", "swoop=debug"));
        worker.wait_for("taking tasks");
        worker
    }

    /// Starts a search whose tasks keep a scalar worker busy for seconds.
    fn long_search(&mut self, master: &TestServer) -> LoggedProcess {
        let query = self.dir.random_protein(30_000);
        self.dir.write_fasta("long.fa", &[query]);
        LoggedProcess::start(
            &mut self.dir.command(&format!("search -q long.fa --no-screen --server {} -o out", master.url)),
        )
    }

    fn assert_long_search_finishes(&self, mut client: LoggedProcess) {
        assert!(client.child.wait().unwrap().success());
        assert_eq!(self.dir.read("out"), self.dir.run("search -q long.fa -d db.fa"));
    }

    fn wait_for_empty_stream(&self) {
        let start = Instant::now();
        loop {
            let mut stream = TcpStream::connect(&self.address).unwrap();
            stream.write_all(b"CONNECT {}\r\nSUB me 1\r\nPUB $JS.API.STREAM.INFO.swoop-tasks me 0\r\n\r\n").unwrap();
            let info = BufReader::new(stream)
                .lines()
                .map(Result::unwrap)
                .find(|line| line.contains("stream_info_response"))
                .unwrap();
            if info.contains("\"messages\":0,") {
                return;
            }
            assert!(start.elapsed() < TIMEOUT, "{info}");
            std::thread::sleep(Duration::from_millis(200));
        }
    }
}

#[test]
fn whole_queries_ranges_pairs_and_patterns_give_the_local_bytes() {
    let Some(mut cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (master, _workers) = (cluster.master(), [cluster.worker(""), cluster.worker("")]);
    let dir = &mut cluster.dir;
    dir.write("many.fa", dir.read("db.fa").split_inclusive('>').take(40).collect::<String>());
    let long = dir.random_protein(5000);
    dir.write("few.fa", format!("{}>long\n{long}", dir.read("q.fa")));
    for line in [
        "search -q many.fa --outfmt 7",
        "search -q few.fa --outfmt '6 std rowscores'",
        "search -q few.fa --top all --evalue 5",
        "find -q many.fa",
    ] {
        assert_eq!(dir.run(&format!("{line} --server {}", master.url)), dir.run(&format!("{line} -d db.fa")), "{line}");
    }
    assert_eq!(dir.run(&format!("align q.fa q.fa --server {}", master.url)), dir.run("align q.fa q.fa"));
    cluster.wait_for_empty_stream();
}

#[test]
fn a_worker_that_loses_its_gpu_exits_and_another_finishes_the_task() {
    let (Some(_), Some(cluster)) = (simulator(), Cluster::start(TestDir::new(), "")) else { return };
    let dir = &cluster.dir;
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write_fasta("db.fa", &["MKWCHF", "WC"]);
    let (master, line) = (cluster.master(), format!("worker -d db.fa --nats nats://{}", cluster.address));
    let mut failing = LoggedProcess::start(&mut simulated(dir, &after_the_self_test(dir, 719), &line));
    failing.wait_for("taking tasks");
    let mut client = LoggedProcess::start(&mut dir.command(&format!("search -q q.fa --server {} -o out", master.url)));
    failing.wait_for("lost until swoop is started again");
    assert_eq!(failing.child.wait().unwrap().code(), Some(1));
    let _worker = cluster.worker("");
    assert!(client.child.wait().unwrap().success());
    assert_eq!(dir.read("out"), dir.run("search -q q.fa -d db.fa"));
}

#[test]
fn secondary_hsps_and_frames_give_the_local_bytes() {
    let Some(cluster) = Cluster::start(TestDir::with_genes(40_000), "") else { return };
    let dir = &cluster.dir;
    dir.write_fasta("db.fa", &["MKW"]);
    let master = dir.serve(&format!("-d dna.fa -d proteins.fa --nats nats://{}", cluster.address));
    // With one worker the tasks are whole queries. With four they are ranges of subjects, and then tracebacks.
    let mut workers = Vec::new();
    for count in [1, 4] {
        workers.resize_with(count, || cluster.worker("-d dna.fa -d proteins.fa"));
        for (flags, database) in GENE_SEARCHES {
            let want = dir.run(&format!("search {flags} -d {database}.fa"));
            assert_eq!(dir.run(&format!("search {flags} -d {database} --server {}", master.url)), want, "{flags}");
        }
    }
}

#[test]
fn pssms_and_rounds_give_the_local_bytes() {
    let Some(cluster) = Cluster::start(TestDir::with_family(60), "") else { return };
    let dir = &cluster.dir;
    dir.write_fasta("db.fa", &["MKW"]);
    let master = dir.serve(&format!("-d genes.fa -d family.fa --nats nats://{}", cluster.address));
    let mut workers = Vec::new();
    for count in [1, 2] {
        workers.resize_with(count, || cluster.worker("-d genes.fa -d family.fa"));
        wait_for_metric(&master, &format!("swoop_cluster_workers {count}"));
        for (flags, database) in PSSM_SEARCHES {
            let run = |target: String| dir.run_with_pssm(dir.command(&format!("search {flags} -d {database}{target}")));
            assert_eq!(run(format!(" --server {}", master.url)), run(".fa".into()), "{flags}");
        }
    }
}

#[test]
fn a_request_waits_for_a_worker_and_a_worker_with_another_database_is_refused() {
    let Some(cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let master = cluster.master();
    cluster.dir.assert_status(
        &format!("worker -d q.fa --nats nats://{}", cluster.address),
        1,
        &["turned away", "content hash"],
    );
    assert_eq!(http(&master, "POST /v1/search?timeout=0.5", "", b"MKW").0, 504);
    master.daemon.wait_for("no worker is alive");
    wait_for_metric(&master, "swoop_cluster_workers 0");

    let mut client =
        LoggedProcess::start(&mut cluster.dir.command(&format!("search -q q.fa --server {} -o out", master.url)));
    wait_for_metric(&master, "swoop_queue_requests 1");
    let mut worker = cluster.worker("");
    assert!(client.child.wait().unwrap().success());

    // When the master reloads its database, the worker reloads the same file. A running request keeps the old database.
    cluster.dir.write("many.fa", cluster.dir.read("q.fa").repeat(100));
    let want = cluster.dir.run("search -q many.fa -d db.fa");
    let mut client =
        LoggedProcess::start(&mut cluster.dir.command(&format!("search -q many.fa --server {} -o out", master.url)));
    master.daemon.wait_for("\"queries\":200");
    std::fs::rename(cluster.dir.path("q.fa"), cluster.dir.path("db.fa")).unwrap();
    master.daemon.signal("HUP");
    master.daemon.wait_for("reloaded");
    assert_eq!(
        cluster.dir.run(&format!("search -q db.fa --server {}", master.url)),
        cluster.dir.run("search -q db.fa -d db.fa")
    );
    assert!(client.child.wait().unwrap().success() && cluster.dir.read("out") == want);
    // A worker that reloads first goes on serving the master's older database.
    let want = cluster.dir.run("search -q many.fa -d db.fa");
    for sequence in ["MKWCHY", "MKWCHF"] {
        cluster.dir.write_fasta("db.fa", &[sequence]);
        worker.signal("HUP");
        worker.wait_for("reloaded");
    }
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(cluster.dir.run(&format!("search -q many.fa --server {}", master.url)), want);
    worker.signal("TERM");
    assert!(worker.child.wait().unwrap().success());
    master.daemon.wait_for("a worker left");
}

#[test]
fn the_task_of_a_killed_or_frozen_worker_is_redone() {
    let Some(mut cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (master, killed, frozen) = (cluster.master(), cluster.worker("--simd scalar"), cluster.worker("--simd scalar"));
    let client = cluster.long_search(&master);
    for (worker, signal) in [(&killed, "KILL"), (&frozen, "STOP")] {
        worker.wait_for("task taken");
        worker.signal(signal);
    }
    let _rescuer = cluster.worker("");
    cluster.assert_long_search_finishes(client);
    frozen.signal("CONT");
    frozen.wait_for("task d");
    cluster.wait_for_empty_stream();
}

#[test]
fn a_search_outlives_a_restart_of_the_broker() {
    let Some(mut cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (master, worker) = (cluster.master(), cluster.worker(""));
    let client = cluster.long_search(&master);
    worker.wait_for("task taken");
    cluster.broker.signal("KILL");
    cluster.broker.child.wait().unwrap();
    cluster.broker = Cluster::broker(&cluster.dir, cluster.address.rsplit(':').next().unwrap()).unwrap().0;
    cluster.assert_long_search_finishes(client);
}

#[test]
fn a_long_task_keeps_its_lease_until_it_is_withdrawn_or_its_master_dies() {
    let Some(mut cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (master, holder) = (cluster.master(), cluster.worker("--simd scalar"));
    let endless = cluster.dir.random_protein(2_000_000);
    cluster.dir.write_fasta("endless.fa", &[endless]);
    let align = || {
        LoggedProcess::start(&mut cluster.dir.command(&format!("align endless.fa endless.fa --server {}", master.url)))
    };

    let client = align();
    holder.wait_for("task taken");
    let idler = cluster.worker("--simd scalar");
    std::thread::sleep(Duration::from_secs(13));
    drop(client);
    holder.wait_for("withdrawn");
    idler.signal("TERM");
    assert!(!idler.wait_for("draining").contains("task taken"));

    let _clients = [align(), align()];
    holder.wait_for("task taken");
    wait_for_metric(&master, "swoop_cluster_tasks 2");
    drop(master);
    holder.wait_for("task dropped");
    cluster.wait_for_empty_stream();
}

#[test]
fn passwords_and_tls_reach_the_broker() {
    let dir = TestDir::with_examples();
    ["broker", "client"].into_iter().for_each(|name| certify(&dir, name));
    let settings = "authorization { user: lab, password: \"s3cr@t\" }\ntls { cert_file: broker.pem, key_file: broker.key, ca_file: client-ca.pem, verify: true }";
    let Some(Cluster { dir, broker: _broker, address }) = Cluster::start(dir, settings) else { return };
    let flags = |password: &str| {
        format!(
            "-d db.fa --nats tls://lab:{password}@{address} --nats-ca broker-ca.pem --nats-cert client.pem --nats-key client.key"
        )
    };
    let (master, _worker) = (
        dir.serve(&flags("s3cr%40t")),
        LoggedProcess::start(&mut dir.command(&format!("worker {}", flags("s3cr%40t")))),
    );
    assert_eq!(dir.run(&format!("search -q q.fa --server {}", master.url)), dir.run("search -q q.fa -d db.fa"));
    let output = dir.command(&format!("worker {}", flags("guessed"))).output().unwrap();
    assert_output_status(&output, 1, &["authorization"]);
    assert!(!crate::support::text(&output.stderr).contains("guessed"));
}

/// The token by which `issuer` vouches for `subject`, in version 2 of NATS's claims.
fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    nats["version"] = 2.into();
    let claims =
        json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "name": "lab", "nats": nats});
    let signed =
        [json!({"typ": "JWT", "alg": "ed25519-nkey"}), claims].map(|part| BASE64.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
fn a_credentials_file_reaches_the_broker() {
    let (dir, operator) = (TestDir::with_examples(), KeyPair::new_operator());
    let [system, account, stranger] = [(); 3].map(|()| KeyPair::new_account());
    for (name, account) in [("ours", &account), ("theirs", &stranger)] {
        let user = KeyPair::new_user();
        let token = jwt(account, &user, json!({"type": "user", "subs": -1, "data": -1, "payload": -1}));
        let block = |kind: &str, text: &str| format!("-----BEGIN {kind}-----\n{text}\n------END {kind}------\n");
        dir.write(name, block("NATS USER JWT", &token) + &block("USER NKEY SEED", &user.seed().unwrap()));
    }
    let limits = json!({"conn": -1, "subs": -1, "data": -1, "payload": -1, "mem_storage": -1});
    let settings = format!(
        "operator: {}\nsystem_account: {system}\nresolver: MEMORY\nresolver_preload {{ {system}: {}, {}: {} }}",
        jwt(&operator, &operator, json!({"type": "operator"})),
        jwt(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        jwt(&operator, &account, json!({"type": "account", "limits": limits})),
        system = system.public_key(),
    );
    let Some(Cluster { dir, broker: _broker, address }) = Cluster::start(dir, &settings) else { return };
    let flags = format!("-d db.fa --nats nats://{address} --nats-creds");
    let (master, _worker) =
        (dir.serve(&format!("{flags} ours")), LoggedProcess::start(&mut dir.command(&format!("worker {flags} ours"))));
    assert_eq!(dir.run(&format!("search -q q.fa --server {}", master.url)), dir.run("search -q q.fa -d db.fa"));
    dir.assert_status(&format!("worker {flags} theirs"), 1, &["authorization"]);
}
