//! Which engine a search runs on.

use std::str::FromStr;
use std::sync::{Arc, Mutex};

use crate::engine::cpu::Cpu;
use crate::engine::cuda::{self, Cuda, Settings};
use crate::engine::{Appetite, Cards, Engine, Scored, Task, Work};
use crate::error::{Error, Kind, Result};
use crate::threads::lock;
use swoop_simd::{Level, Rows};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Device {
    Auto,
    Cpu,
    /// These device numbers, or all if there are none.
    Cuda(Vec<usize>),
}

impl FromStr for Device {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || "expected auto, cpu, cuda, or cuda:0,1 with distinct device numbers".to_owned();
        match text.to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda(Vec::new())),
            other => {
                let numbers = other
                    .strip_prefix("cuda:")
                    .ok_or_else(expected)?
                    .split(',')
                    .map(|number| number.trim().parse::<u16>());
                let devices: Vec<usize> =
                    numbers.map(|number| number.map(usize::from)).collect::<Result<_, _>>().map_err(|_| expected())?;
                let distinct = devices.iter().enumerate().all(|(index, device)| !devices[..index].contains(device));
                distinct.then_some(Self::Cuda(devices)).ok_or_else(expected)
            }
        }
    }
}

#[derive(Clone)]
pub struct Engines(Arc<Shared>);

struct Shared {
    cpu: Cpu,
    settings: Settings,
    may_fall_back: bool,
    gpus: Mutex<Gpus>,
    /// Held while cards are opened, which takes too long to hold `gpus`.
    opening: Mutex<()>,
}

#[derive(Clone)]
enum Gpus {
    None,
    /// To be opened once the work has come to this many more cells.
    Deferred(u64),
    Open(Arc<Cuda>),
    /// Until the process is started again.
    Lost(Error),
}

impl Engines {
    /// Opens the device. Under `auto` that waits until the work comes to `from` cells, unless that is 0.
    pub fn open(device: &Device, settings: Settings, from: u64) -> Result<Self> {
        let (cpu, may_fall_back) = (Cpu { level: settings.level }, *device == Device::Auto);
        let devices = if let Device::Cuda(devices) = device { devices.clone() } else { Vec::new() };
        let settings = Settings { devices, lenient: may_fall_back, ..settings };
        let gpus = Mutex::new(match device {
            Device::Cpu => Gpus::None,
            Device::Cuda(_) => Gpus::Open(Cuda::open(&settings)?.into()),
            Device::Auto => Gpus::Deferred(from),
        });
        let engines = Self(Arc::new(Shared { cpu, settings, may_fall_back, gpus, opening: Mutex::default() }));
        engines.expect(0);
        Ok(engines)
    }

    /// Announces work. If `auto` then looks for GPUs, it says what it chose and why.
    pub fn expect(&self, cells: u64) {
        let (Shared { cpu, settings, gpus, .. }, _opening) = (&*self.0, lock(&self.0.opening));
        let Gpus::Deferred(left) = self.gpus() else { return };
        let next = match (cells >= left).then(|| Cuda::open(settings)) {
            None => Gpus::Deferred(left - cells),
            Some(Ok(cuda)) => {
                tracing::info!("using {}", cuda.describe());
                Gpus::Open(cuda.into())
            }
            Some(Err(cause)) => {
                match cuda::is_expected() {
                    true => tracing::info!("using {}: {cause}", cpu.describe()),
                    false => tracing::debug!("using {}: {cause}", cpu.describe()),
                }
                Gpus::None
            }
        };
        *lock(gpus) = next;
    }

    /// Whether a large search may run on a GPU. This opens none.
    pub fn may_have_gpus(&self) -> bool {
        match self.gpus() {
            Gpus::Deferred(_) => cuda::is_expected(),
            gpus => matches!(gpus, Gpus::Open(_)),
        }
    }

    /// Fails once the only engine that is allowed has been lost.
    pub fn check(&self) -> Result<()> {
        match self.gpus() {
            Gpus::Lost(error) if !self.0.may_fall_back => Err(error),
            _ => Ok(()),
        }
    }

    /// What searches run on now, and how many GPUs that is.
    pub fn census(&self) -> (String, usize) {
        match self.gpus() {
            Gpus::Open(cuda) => (cuda.describe(), cuda.cards().map_or(0, |cards| cards.count)),
            Gpus::Lost(_) if !self.0.may_fall_back => ("nothing".to_owned(), 0),
            _ => (self.0.cpu.describe(), 0),
        }
    }

    /// The engine for one request. Cards that have failed are first opened and tested again.
    pub fn session(&self) -> Result<Session> {
        let _opening = lock(&self.0.opening);
        if let Gpus::Open(failed) = self.gpus()
            && failed.has_failed()
        {
            failed.vacate();
            let gpus =
                Cuda::open(&self.0.settings).map_or_else(|cause| self.lost(cause), |cuda| Gpus::Open(cuda.into()));
            *lock(&self.0.gpus) = gpus;
        }
        let gpu = if let Gpus::Open(cuda) = self.gpus() { Some(cuda) } else { self.check().map(|()| None)? };
        Ok(Session { engines: self.clone(), had_gpu: gpu.is_some(), gpu: Mutex::new(gpu) })
    }

    fn gpus(&self) -> Gpus {
        let mut gpus = lock(&self.0.gpus);
        if let (Gpus::Open(_), Some(cause)) = (&*gpus, cuda::fatal_error()) {
            *gpus = self.lost(cause);
        }
        gpus.clone()
    }

    fn lost(&self, cause: Error) -> Gpus {
        let error = Error::unavailable(format!("the GPUs are lost until swoop is started again: {cause}"));
        if self.0.may_fall_back {
            tracing::warn!("searches now run on {}, as {error}", self.0.cpu.describe());
        }
        Gpus::Lost(error)
    }
}

/// Moves to the CPU for the rest of a request if a GPU fails, where that is allowed.
pub struct Session {
    engines: Engines,
    gpu: Mutex<Option<Arc<Cuda>>>,
    had_gpu: bool,
}

impl Session {
    pub fn has_fallen_back(&self) -> bool {
        self.had_gpu && lock(&self.gpu).is_none()
    }

    fn with<T>(&self, call: impl FnOnce(&dyn Engine) -> T) -> T {
        let gpu = lock(&self.gpu).clone();
        call(gpu.as_deref().map_or(&self.engines.0.cpu, |cuda| cuda))
    }

    fn attempt<T>(&self, call: impl Fn(&dyn Engine) -> Result<T>) -> Result<T> {
        match self.with(|engine| (engine.cards().is_some() && self.engines.0.may_fall_back, call(engine))) {
            (true, Err(error)) if !matches!(error.kind, Kind::Cancelled | Kind::Input) => {
                let failed = lock(&self.gpu).take();
                if failed.is_some() {
                    tracing::warn!("finishing on the CPU: {error}");
                    // If they are lost for good, the log says so now.
                    self.engines.gpus();
                }
                drop(failed);
                self.with(call)
            }
            (_, result) => result,
        }
    }
}

impl Engine for Session {
    fn describe(&self) -> String {
        self.with(|engine| engine.describe())
    }

    fn appetite(&self) -> Appetite {
        self.with(|engine| engine.appetite())
    }

    fn takes_bundles(&self) -> bool {
        self.with(|engine| engine.takes_bundles())
    }

    fn cards(&self) -> Option<Cards> {
        self.with(|engine| engine.cards())
    }

    fn level(&self) -> Level {
        self.engines.0.cpu.level
    }

    fn scan(&self, work: Work, tasks: &[Task]) -> Result<Vec<Vec<Scored>>> {
        self.attempt(|engine| engine.scan(work, tasks))
    }

    fn row_scores(&self, work: Work, query: Rows, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.attempt(|engine| engine.row_scores(work, query, subjects))
    }
}

#[cfg(test)]
mod tests;
