//! A daemon's signals, from its first moment.
//!
//! Without a handler SIGHUP would kill it, and as process 1 of a container it would not get SIGTERM at all.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use signal_hook::consts::{SIGINT, SIGTERM};
use swoop_core::internal::error::Result;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct DaemonSignals {
    pub terminate: Signal,
    pub interrupt: Signal,
    pub hangup: Signal,
}

/// While this lives, there is no work to finish, so SIGTERM and SIGINT end the process at once. A SIGHUP waits.
pub struct StartupSignalGuard(Arc<AtomicBool>, DaemonSignals);

impl StartupSignalGuard {
    pub fn new(runtime: &Runtime) -> Result<Self> {
        let (_runtime, is_starting) = (runtime.enter(), Arc::new(AtomicBool::new(true)));
        let hangup = signal(SignalKind::hangup())?;
        for number in [SIGTERM, SIGINT] {
            signal_hook::flag::register_conditional_shutdown(number, 0, is_starting.clone())?;
        }
        let (terminate, interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(Self(is_starting, DaemonSignals { terminate, interrupt, hangup }))
    }

    pub fn into_signals(self) -> DaemonSignals {
        self.0.store(false, SeqCst);
        self.1
    }
}

/// Has a temporary file removed if the process is interrupted, which runs no destructor.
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
