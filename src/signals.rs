//! Unix signals: the handlers that `serve` and `worker` install as they start, and the removal of a command's temporary
//! file when it is interrupted.
//!
//! A daemon needs its handlers from its first moment. Without them SIGHUP would kill it, and as process 1 of a
//! container it would not get SIGTERM at all.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use signal_hook::consts::{SIGINT, SIGTERM};
use swoop_core::internal::error::Result;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// The streams of SIGTERM, SIGINT and SIGHUP that a running server or worker waits on.
pub struct DaemonSignals {
    pub terminate: Signal,
    pub interrupt: Signal,
    pub hangup: Signal,
}

/// Handles signals while a daemon starts. There is no work to finish yet, so SIGTERM and SIGINT end the process at
/// once. A SIGHUP is kept for the running daemon.
pub struct StartupSignalGuard(Arc<AtomicBool>, DaemonSignals);

impl StartupSignalGuard {
    pub fn new(runtime: &Runtime) -> Result<Self> {
        let _runtime = runtime.enter();
        let is_starting = Arc::new(AtomicBool::new(true));
        let hangup = signal(SignalKind::hangup())?;
        for number in [SIGTERM, SIGINT] {
            signal_hook::flag::register_conditional_shutdown(number, 0, is_starting.clone())?;
        }
        let (terminate, interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(Self(is_starting, DaemonSignals { terminate, interrupt, hangup }))
    }

    /// Ends the start-up. The caller must then handle SIGTERM and SIGINT itself.
    pub fn into_signals(self) -> DaemonSignals {
        self.0.store(false, SeqCst);
        self.1
    }
}

/// Removes the file at `path` if SIGINT or SIGTERM ends the process, since no destructor runs then.
pub fn remove_on_signal(path: &Path) {
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) else { return };
    let path = path.to_owned();
    std::thread::spawn(move || {
        for signal in signals.forever() {
            std::fs::remove_file(&path).ok();
            // Process 1 of a container is immune to its own signals.
            if std::process::id() == 1 {
                std::process::exit(128 + signal);
            }
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    });
}
