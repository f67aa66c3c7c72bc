//! Blocks the threads that wait for the modelled GPU, and wakes them in the timeline's order. `ffi` calls it. Modelled
//! time advances only while every thread of the process sleeps, so the host's own work takes no time.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::Write;
use std::sync::mpsc::{self, Sender};
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::time::Duration;

use crate::spec::SPEC;
use crate::timeline::Timeline;

/// The process's one timeline, with the threads that wait on it and the `CARD_LOG` file.
pub struct ModeledClock {
    pub timeline: Timeline,
    /// For each blocked thread: its waiter id, and a sender whose drop wakes the thread.
    sleepers: Vec<(u64, Sender<()>)>,
    log: File,
}

thread_local! {
    /// The modelled time at which this thread's last driver call returned.
    static THREAD_TIME: Cell<f64> = const { Cell::new(0.0) };
}

/// Locks the clock. The first call starts the thread that advances it.
pub fn clock() -> MutexGuard<'static, ModeledClock> {
    static CLOCK: LazyLock<Mutex<ModeledClock>> = LazyLock::new(|| {
        std::thread::spawn(advance_when_idle);
        let log = File::create(std::env::var("CARD_LOG").expect("CARD_LOG")).expect("CARD_LOG");
        Mutex::new(ModeledClock { timeline: Timeline::new(&SPEC), sleepers: Vec::new(), log })
    });
    CLOCK.lock().expect("a panic ends the process")
}

impl ModeledClock {
    /// Charges the calling thread some modelled time, and returns that thread's new time.
    pub fn spend(&self, seconds: f64) -> f64 {
        THREAD_TIME.set(THREAD_TIME.get().max(self.timeline.now) + seconds);
        THREAD_TIME.get()
    }

    /// Appends a line to `CARD_LOG`: the time, the kind of event, and its size.
    pub fn log_event(&mut self, event: &str, size: f64) {
        let line = format!("{} {event} {size}\n", self.spend(0.0));
        self.log.write_all(line.as_bytes()).expect("CARD_LOG");
    }
}

/// Blocks until `delay` modelled seconds after the mark is reached. Returns at once if it has been reached already.
pub fn wait(mark: u64, delay: f64) {
    let (sender, receiver) = mpsc::channel();
    let mut guard = clock();
    let Some(waiter) = guard.timeline.wait(mark, delay) else { return };
    guard.sleepers.push((waiter, sender));
    drop(guard);
    receiver.recv().ok();
    clock().log_event("wait", 1.0);
}

/// Advances the timeline to its next wake-up whenever a thread waits for it and all other threads sleep.
fn advance_when_idle() {
    let this_thread = fs::read_link("/proc/thread-self").expect("this needs Linux");
    let this_thread = this_thread.file_name().unwrap_or_default();
    // The other threads' counts of context switches, or `None` if any is awake. The threads are not read at one
    // instant, and one may wake another and go back to sleep meanwhile. That changes its count, so the process is idle
    // only if two readings agree.
    let switch_counts = || -> Option<Vec<String>> {
        let threads =
            fs::read_dir("/proc/self/task").ok()?.flatten().filter(|thread| thread.file_name() != this_thread);
        let counts_if_asleep = |status: String| {
            let (_, counts) = status.split_once("State:\tS")?.1.split_once("voluntary_ctxt_switches")?;
            Some(counts.to_owned())
        };
        threads.map(|thread| counts_if_asleep(fs::read_to_string(thread.path().join("status")).ok()?)).collect()
    };
    let mut pause = 0;
    loop {
        pause = (2 * pause).clamp(50, 2000);
        std::thread::sleep(Duration::from_micros(pause));
        let is_awaited = !clock().sleepers.is_empty();
        if is_awaited && switch_counts().is_some_and(|first| Some(first) == switch_counts()) {
            let mut clock = clock();
            let woken = clock.timeline.advance();
            clock.sleepers.retain(|&(waiter, _)| Some(waiter) != woken);
            pause = 0;
        }
    }
}
