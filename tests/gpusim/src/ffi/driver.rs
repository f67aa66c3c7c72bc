//! The state that all exported functions share: the devices, each behind its own lock, and the failures to inject.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, OnceLock};

use super::report;
use crate::arch::SimulatedArchLimits;
use crate::device::POLL_INTERVAL;
use crate::{CudaResultCode, Result, SimulatedDevice, SimulatorSettings};

thread_local! {
    /// The device whose primary context is current.
    pub static CURRENT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The ordinal of the device whose context is current on this thread.
pub fn current() -> Result<usize> {
    CURRENT.get().ok_or_else(|| CudaResultCode::INVALID_CONTEXT.with_message("this thread has no current context"))
}

/// A device, and the reference count of its primary context.
pub struct SimulatedPrimaryContext {
    pub device: SimulatedDevice,
    pub retained: usize,
}

/// The process's one simulated driver.
pub struct SimulatedDriver {
    pub settings: SimulatorSettings,
    initialised: AtomicBool,
    contexts: Vec<Mutex<SimulatedPrimaryContext>>,
    /// The number of calls so far that count towards `GPUSIM_FAIL`.
    calls: AtomicU64,
    /// The number of calls of `cuStreamWaitEvent` so far.
    waits: AtomicU64,
    /// The first fatal error on any device.
    fatal: OnceLock<CudaResultCode>,
}

impl SimulatedDriver {
    pub fn get() -> Result<&'static Self> {
        static DRIVER: LazyLock<Result<SimulatedDriver>> = LazyLock::new(SimulatedDriver::new);
        DRIVER.as_ref().map_err(Clone::clone)
    }

    fn new() -> Result<Self> {
        let settings = SimulatorSettings::read(|name| std::env::var(name).ok())?;
        let context = |ordinal| {
            Ok(Mutex::new(SimulatedPrimaryContext { device: SimulatedDevice::new(ordinal, &settings)?, retained: 0 }))
        };
        let contexts = (0..settings.devices.len()).map(context).collect::<Result<_>>()?;
        Ok(Self {
            settings,
            initialised: false.into(),
            contexts,
            calls: 0.into(),
            waits: 0.into(),
            fatal: OnceLock::new(),
        })
    }

    pub fn initialise(&self) -> Result<()> {
        if self.contexts.is_empty() {
            return Err(CudaResultCode::NO_DEVICE.into());
        }
        self.initialised.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub fn check_initialised(&self) -> Result<()> {
        if self.initialised.load(Ordering::Relaxed) {
            Ok(())
        } else {
            Err(CudaResultCode::NOT_INITIALIZED.with_message("cuInit has not succeeded"))
        }
    }

    pub fn record_if_fatal(&self, code: CudaResultCode) {
        if code.is_fatal() {
            self.fatal.get_or_init(|| code);
        }
    }

    /// Fails on every device after a fatal error on any, whatever has been released or reset since.
    pub fn check_alive(&self) -> Result<()> {
        self.fatal.get().map_or(Ok(()), |&code| Err(code.into()))
    }

    pub fn arch(&self, ordinal: usize) -> Result<SimulatedArchLimits> {
        Ok(*self.settings.devices.get(ordinal).ok_or(CudaResultCode::INVALID_DEVICE)?)
    }

    pub fn context(&self, ordinal: usize) -> Result<MutexGuard<'_, SimulatedPrimaryContext>> {
        let context = self.contexts.get(ordinal).ok_or(CudaResultCode::INVALID_DEVICE)?;
        context.lock().map_err(|_| CudaResultCode::UNKNOWN.with_message("the simulator panicked earlier"))
    }

    /// Runs `body` on a device whose context is retained and has no fault.
    pub fn with_device(&self, ordinal: usize, body: impl FnOnce(&mut SimulatedDevice) -> Result<()>) -> Result<()> {
        let mut context = self.context(ordinal)?;
        if context.retained == 0 {
            return Err(CudaResultCode::CONTEXT_IS_DESTROYED.with_message("the context has been released"));
        }
        self.check_alive().inspect_err(|error| context.device.poison(error.code))?;
        context.device.check()?;
        body(&mut context.device).inspect_err(|error| self.record_if_fatal(error.code))
    }

    /// Waits until `GPUSIM_HOLD` releases a launch. The device is unlocked between polls, so other threads can use it.
    pub fn wait_while(&self, ordinal: usize, is_held: impl Fn(&mut SimulatedDevice) -> bool) -> Result<()> {
        while is_held(&mut self.context(ordinal)?.device) {
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    /// Fails if this is the call that `GPUSIM_FAIL` names.
    pub fn inject(&self, name: &str) -> Result<()> {
        let Some(failure) = &self.settings.failure else {
            return Ok(());
        };
        let counts = failure.function.as_deref().is_none_or(|function| function == name);
        if !counts || self.calls.fetch_add(1, Ordering::Relaxed) + 1 != failure.call {
            return Ok(());
        }
        let code = failure.code.unwrap_or_else(|| plausible_failure(name));
        report(&format!("injected error {} into {name} (call {})", code.0, failure.call));
        if let Some(ordinal) = CURRENT.get().filter(|_| code.is_fatal()) {
            let mut context = self.context(ordinal)?;
            if context.retained > 0 {
                context.device.poison(code);
            }
        }
        Err(code.into())
    }

    /// Counts a call of `cuStreamWaitEvent`, and returns whether `GPUSIM_DROP_WAIT` names it.
    pub fn drops_wait(&self) -> bool {
        let wait = self.waits.fetch_add(1, Ordering::Relaxed) + 1;
        let dropped = self.settings.drop_wait == Some(wait);
        if dropped {
            report(&format!("dropped cuStreamWaitEvent (call {wait})"));
        }
        dropped
    }
}

/// The error to inject into a function if `GPUSIM_FAIL` gives no code.
fn plausible_failure(name: &str) -> CudaResultCode {
    let mentions = |words: &[&str]| words.iter().any(|word| name.contains(word));
    if mentions(&["Alloc", "Create", "Retain", "LoadData", "Launch"]) {
        CudaResultCode::OUT_OF_MEMORY
    } else if mentions(&["Synchronize", "Query", "Memcpy", "Memset"]) {
        CudaResultCode::LAUNCH_FAILED
    } else if name == "cuInit" {
        CudaResultCode::SYSTEM_DRIVER_MISMATCH
    } else {
        CudaResultCode::UNKNOWN
    }
}
