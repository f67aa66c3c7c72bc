//! Tests of a cluster with broken workers, bulk jobs, other users of the broker, or a broker of several nodes.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::Cluster;
use crate::service::wait_for_metric;
use crate::support::{LoggedProcess, ROOT, TIMEOUT, TestDir, assert_output_status};

#[test]
fn a_broken_worker_fails_no_request() {
    let Some(cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (dir, master) = (&cluster.dir, cluster.master());
    dir.run("makedb db.fa -o own.swdb");
    let broken = LoggedProcess::start(
        &mut dir.command(&format!("worker -d own.swdb --db-memory 0 --nats nats://{}", cluster.address)),
    );
    broken.wait_for("taking tasks");
    // The sound worker is stopped: it counts as alive, but takes no task until the broken one has failed three times.
    // The sleep lets its last request for a task expire.
    let sound = cluster.worker("");
    sound.signal("STOP");
    std::thread::sleep(Duration::from_millis(2500));
    dir.write("own.swdb", "junk");
    let mut client = LoggedProcess::start(&mut dir.command(&format!("find -q q.fa --server {} -o out", master.url)));
    (0..3).for_each(|_| drop(broken.wait_for("task failed")));
    sound.signal("CONT");
    assert!(client.child.wait().unwrap().success());
    assert_eq!(dir.read("out"), dir.run("find -q q.fa -d db.fa"));
}

#[test]
fn a_quick_request_overtakes_a_bulk_task() {
    let Some(mut cluster) = Cluster::start(TestDir::with_examples(), "") else { return };
    let (master, worker) = (cluster.master(), cluster.worker(""));
    let endless = cluster.dir.random_protein(4_000_000);
    let dir = &mut cluster.dir;
    dir.write_fasta("endless.fa", &[endless]);
    let mut bulk =
        LoggedProcess::start(&mut dir.command(&format!("align endless.fa endless.fa --server {}", master.url)));
    worker.wait_for("task taken");
    assert_eq!(dir.run(&format!("search -q q.fa --server {}", master.url)), dir.run("search -q q.fa -d db.fa"));
    assert!(bulk.child.try_wait().unwrap().is_none());
}

#[test]
fn the_manuals_permissions_are_enough_and_a_lack_of_one_is_logged() {
    let manual = std::fs::read_to_string(format!("{ROOT}/docs/cluster.md")).unwrap();
    let permissions = manual.split("```").find(|block| block.starts_with("\npermissions")).unwrap();
    let user = |name: &str, permissions: &str| format!("{{ user: {name}, password: x, {permissions} }}");
    let users =
        [user("ours", permissions), user("deaf", &permissions.replace("subscribe: [\"swoop", "subscribe: [\"other"))];
    let settings = format!("authorization {{ users: [{}] }}", users.join(","));
    let Some(Cluster { dir, broker, address }) = Cluster::start(TestDir::with_examples(), &settings) else { return };
    let flags = |user: &str| format!("-d db.fa --nats nats://{user}:x@{address}");
    let (master, _worker) =
        (dir.serve(&flags("ours")), LoggedProcess::start(&mut dir.command(&format!("worker {}", flags("ours")))));
    dir.write("bulk.fa", dir.read("q.fa").repeat(9));
    for queries in ["q.fa", "bulk.fa"] {
        assert_eq!(
            dir.run(&format!("search -q {queries} --server {}", master.url)),
            dir.run(&format!("search -q {queries} -d db.fa"))
        );
    }
    assert_output_status(
        &dir.command(&format!("worker {}", flags("deaf"))).output().unwrap(),
        1,
        &["Permissions Violation", "swoop.inbox"],
    );
    assert!(!broker.wait_for("deaf").contains("ours"));
}

/// What JetStream says of a stream, if it answers.
fn stream_info(address: &str, name: &str) -> Option<Value> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(Duration::from_secs(1))).ok()?;
    write!(stream, "CONNECT {{}}\r\nSUB me 1\r\nPUB $JS.API.STREAM.INFO.{name} me 0\r\n\r\n").ok()?;
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    serde_json::from_str(&lines.find(|line| line.contains("stream_info_response"))?).ok()
}

fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < TIMEOUT);
        std::thread::sleep(Duration::from_millis(200));
    }
}

#[test]
fn a_search_outlives_the_leader_of_a_three_node_broker() {
    let dir = TestDir::with_examples();
    let Some(_) = dir.external_command("nats-server") else { return };
    let routes = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|held| held.local_addr().unwrap());
    let mut nodes = Vec::from_iter((0..3).map(|node| {
        let all = routes.map(|route| format!("\"nats://{route}\"")).join(",");
        let cluster = format!("cluster {{ name: lab, listen: \"{}\", routes: [{all}] }}", routes[node]);
        dir.write(
            "nats.conf",
            format!("host: 127.0.0.1\nserver_name: \"{node}\"\njetstream {{ store_dir: js{node} }}\n{cluster}"),
        );
        Cluster::broker(&dir, "-1").unwrap()
    }));
    eventually(|| stream_info(&nodes[0].1, "swoop-tasks").filter(|info| info["error"]["code"] == 404));
    let flags =
        format!("-d db.fa --nats {}", Vec::from_iter(nodes.iter().map(|node| format!("nats://{}", node.1))).join(","));
    let master = dir.serve(&flags);
    let worker =
        || LoggedProcess::start(dir.command(&format!("worker {flags} --simd scalar")).env("SWOOP_LOG", "swoop=debug"));
    let workers = [worker(), worker()];
    wait_for_metric(&master, "swoop_cluster_workers 2");
    let [bulk, quick] = ["swoop-tasks", "swoop-quick"].map(|name| eventually(|| stream_info(&nodes[0].1, name)));
    assert_eq!([&bulk, &quick].map(|info| info["config"]["num_replicas"].as_u64()), [Some(3); 2]);

    dir.write("many.fa", dir.read("db.fa").split_inclusive('>').take(24).collect::<String>() + "last\nMKW\n");
    let mut client =
        LoggedProcess::start(&mut dir.command(&format!("search -q many.fa --server {} -o out", master.url)));
    workers[0].wait_for("task taken");
    nodes.remove(bulk["cluster"]["leader"].as_str().unwrap().parse().unwrap());
    assert!(client.child.try_wait().unwrap().is_none() && client.child.wait().unwrap().success());
    assert_eq!(dir.read("out"), dir.run("search -q many.fa -d db.fa"));
    assert_eq!(dir.run(&format!("search -q q.fa --server {}", master.url)), dir.run("search -q q.fa -d db.fa"));
}
