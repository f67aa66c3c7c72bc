//! Joins the process's threads to the timeline. That moves only while all of them sleep, so the host's own work takes no time.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Write;
use std::sync::mpsc::{self, Sender};
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::time::Duration;

use crate::spec::SPEC;
use crate::timeline::Timeline;

pub struct VirtualClock {
    pub timeline: Timeline,
    sleepers: Vec<(u64, Sender<()>)>,
    log: File,
}

thread_local! {
    /// When this thread's last call returned.
    static OWN: Cell<f64> = const { Cell::new(0.0) };
}

pub fn clock() -> MutexGuard<'static, VirtualClock> {
    static CLOCK: LazyLock<Mutex<VirtualClock>> = LazyLock::new(|| {
        std::thread::spawn(tick);
        let log = File::create(std::env::var("CARD_LOG").expect("CARD_LOG")).expect("CARD_LOG");
        Mutex::new(VirtualClock { timeline: Timeline::new(&SPEC), sleepers: Vec::new(), log })
    });
    CLOCK.lock().expect("a panic ends the process")
}

impl VirtualClock {
    /// Has the calling thread take some time, and gives when that ends.
    pub fn spend(&self, seconds: f64) -> f64 {
        OWN.set(OWN.get().max(self.timeline.now) + seconds);
        OWN.get()
    }

    /// A line of `CARD_LOG`: the time, what happened, and its size.
    pub fn log_event(&mut self, what: &str, size: f64) {
        let line = format!("{} {what} {size}\n", self.spend(0.0));
        self.log.write_all(line.as_bytes()).expect("CARD_LOG");
    }
}

/// Returns `delay` after the mark.
pub fn wait(mark: u64, delay: f64) {
    let (sender, receiver) = mpsc::channel();
    let mut held = clock();
    let Some(waiter) = held.timeline.wait(mark, delay) else { return };
    held.sleepers.push((waiter, sender));
    drop(held);
    receiver.recv().ok();
    clock().log_event("wait", 1.0);
}

fn tick() {
    let own = fs::read_link("/proc/thread-self").expect("this needs Linux");
    let own = own.file_name().unwrap_or_default();
    // One thread may wake another between two looks, and go to sleep. It has then been switched once more.
    let switches = || -> Option<Vec<String>> {
        let threads = fs::read_dir("/proc/self/task").ok()?.flatten().filter(|thread| thread.file_name() != own);
        let asleep = |status: String| {
            let (_, counts) = status.split_once("State:\tS")?.1.split_once("voluntary_ctxt_switches")?;
            Some(counts.to_owned())
        };
        threads.map(|thread| asleep(fs::read_to_string(thread.path().join("status")).ok()?)).collect()
    };
    let mut pause = 0;
    loop {
        pause = (2 * pause).clamp(50, 2000);
        std::thread::sleep(Duration::from_micros(pause));
        let is_awaited = !clock().sleepers.is_empty();
        if is_awaited && switches().is_some_and(|first| Some(first) == switches()) {
            let mut clock = clock();
            let woken = clock.timeline.advance();
            clock.sleepers.retain(|&(waiter, _)| Some(waiter) != woken);
            pause = 0;
        }
    }
}
