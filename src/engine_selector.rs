//! Which engine a search runs on.

use std::str::FromStr;
use std::sync::{Arc, Mutex};

use swoop_core::internal::engine::cpu::CpuEngine;
use swoop_core::internal::engine::{Engine, GpuCapacity, ScanContext, ScanLimits, ScanTask, ScoredSegment};
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::threads::lock;
use swoop_simd::{ProfileSlice, SimdLevel};

use crate::cuda::{self, CudaEngine, CudaSettings};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceChoice {
    Auto,
    Cpu,
    /// These device numbers, or all if there are none.
    Cuda(Vec<usize>),
}

impl FromStr for DeviceChoice {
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
pub struct EngineSelector(Arc<SelectorState>);

struct SelectorState {
    cpu: CpuEngine,
    settings: CudaSettings,
    may_fall_back: bool,
    gpu_status: Mutex<GpuStatus>,
    /// Held while cards are opened, which takes too long to hold `gpus`.
    opening: Mutex<()>,
}

#[derive(Clone)]
enum GpuStatus {
    None,
    /// To be opened once the work has come to this many more cells.
    Deferred(u64),
    Open(Arc<CudaEngine>),
    /// Until the process is started again.
    Lost(Error),
}

impl EngineSelector {
    /// Opens the device. Under `auto` that waits until the work comes to `from` cells, unless that is 0.
    pub fn open(device: &DeviceChoice, settings: CudaSettings, gpu_from: u64) -> Result<Self> {
        let (cpu, may_fall_back) = (CpuEngine { level: settings.level }, *device == DeviceChoice::Auto);
        let devices = if let DeviceChoice::Cuda(devices) = device { devices.clone() } else { Vec::new() };
        let settings = CudaSettings { devices, skip_failed: may_fall_back, ..settings };
        let gpu_status = Mutex::new(match device {
            DeviceChoice::Cpu => GpuStatus::None,
            DeviceChoice::Cuda(_) => GpuStatus::Open(CudaEngine::open(&settings)?.into()),
            DeviceChoice::Auto => GpuStatus::Deferred(gpu_from),
        });
        let selector =
            Self(Arc::new(SelectorState { cpu, settings, may_fall_back, gpu_status, opening: Mutex::default() }));
        selector.announce_work(0);
        Ok(selector)
    }

    /// Announces work. If `auto` then looks for GPUs, it says what it chose and why.
    pub fn announce_work(&self, cells: u64) {
        let (SelectorState { cpu, settings, gpu_status, .. }, _opening) = (&*self.0, lock(&self.0.opening));
        let GpuStatus::Deferred(left) = self.gpu_status() else { return };
        let next = match (cells >= left).then(|| CudaEngine::open(settings)) {
            None => GpuStatus::Deferred(left - cells),
            Some(Ok(cuda)) => {
                tracing::info!("using {}", cuda.describe());
                GpuStatus::Open(cuda.into())
            }
            Some(Err(cause)) => {
                match cuda::is_gpu_expected() {
                    true => tracing::info!("using {}: {cause}", cpu.describe()),
                    false => tracing::debug!("using {}: {cause}", cpu.describe()),
                }
                GpuStatus::None
            }
        };
        *lock(gpu_status) = next;
    }

    /// Whether a large search may run on a GPU. This opens none.
    pub fn may_have_gpus(&self) -> bool {
        match self.gpu_status() {
            GpuStatus::Deferred(_) => cuda::is_gpu_expected(),
            gpus => matches!(gpus, GpuStatus::Open(_)),
        }
    }

    /// Fails once the only engine that is allowed has been lost.
    pub fn check(&self) -> Result<()> {
        match self.gpu_status() {
            GpuStatus::Lost(error) if !self.0.may_fall_back => Err(error),
            _ => Ok(()),
        }
    }

    /// What searches run on now, and how many GPUs that is.
    pub fn status(&self) -> (String, usize) {
        match self.gpu_status() {
            GpuStatus::Open(cuda) => (cuda.describe(), cuda.gpu_capacity().map_or(0, |capacity| capacity.count)),
            GpuStatus::Lost(_) if !self.0.may_fall_back => ("nothing".to_owned(), 0),
            _ => (self.0.cpu.describe(), 0),
        }
    }

    /// The engine for one request. Cards that have failed are first opened and tested again.
    pub fn request_engine(&self) -> Result<FallbackEngine> {
        let _opening = lock(&self.0.opening);
        if let GpuStatus::Open(failed) = self.gpu_status()
            && failed.has_failed()
        {
            failed.free_if_failed();
            let gpus = CudaEngine::open(&self.0.settings)
                .map_or_else(|cause| self.report_lost(cause), |cuda| GpuStatus::Open(cuda.into()));
            *lock(&self.0.gpu_status) = gpus;
        }
        let gpu =
            if let GpuStatus::Open(cuda) = self.gpu_status() { Some(cuda) } else { self.check().map(|()| None)? };
        Ok(FallbackEngine { selector: self.clone(), had_gpu: gpu.is_some(), gpu: Mutex::new(gpu) })
    }

    fn gpu_status(&self) -> GpuStatus {
        let mut gpus = lock(&self.0.gpu_status);
        if let (GpuStatus::Open(_), Some(cause)) = (&*gpus, cuda::fatal_error()) {
            *gpus = self.report_lost(cause);
        }
        gpus.clone()
    }

    fn report_lost(&self, cause: Error) -> GpuStatus {
        let error = Error::unavailable(format!("the GPUs are lost until swoop is started again: {cause}"));
        if self.0.may_fall_back {
            tracing::warn!("searches now run on {}, as {error}", self.0.cpu.describe());
        }
        GpuStatus::Lost(error)
    }
}

/// Moves to the CPU for the rest of a request if a GPU fails, where that is allowed.
pub struct FallbackEngine {
    selector: EngineSelector,
    gpu: Mutex<Option<Arc<CudaEngine>>>,
    had_gpu: bool,
}

impl FallbackEngine {
    pub fn has_fallen_back(&self) -> bool {
        self.had_gpu && lock(&self.gpu).is_none()
    }

    fn with_engine<T>(&self, call: impl FnOnce(&dyn Engine) -> T) -> T {
        let gpu = lock(&self.gpu).clone();
        call(gpu.as_deref().map_or(&self.selector.0.cpu, |cuda| cuda))
    }

    fn with_fallback<T>(&self, call: impl Fn(&dyn Engine) -> Result<T>) -> Result<T> {
        match self
            .with_engine(|engine| (engine.gpu_capacity().is_some() && self.selector.0.may_fall_back, call(engine)))
        {
            (true, Err(error)) if !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Input) => {
                let failed = lock(&self.gpu).take();
                if failed.is_some() {
                    tracing::warn!("finishing on the CPU: {error}");
                    // If they are lost for good, the log says so now.
                    self.selector.gpu_status();
                }
                drop(failed);
                self.with_engine(call)
            }
            (_, result) => result,
        }
    }
}

impl Engine for FallbackEngine {
    fn describe(&self) -> String {
        self.with_engine(|engine| engine.describe())
    }

    fn scan_limits(&self) -> ScanLimits {
        self.with_engine(|engine| engine.scan_limits())
    }

    fn supports_bundles(&self) -> bool {
        self.with_engine(|engine| engine.supports_bundles())
    }

    fn gpu_capacity(&self) -> Option<GpuCapacity> {
        self.with_engine(|engine| engine.gpu_capacity())
    }

    fn level(&self) -> SimdLevel {
        self.selector.0.cpu.level
    }

    fn scan(&self, context: ScanContext, tasks: &[ScanTask]) -> Result<Vec<Vec<ScoredSegment>>> {
        self.with_fallback(|engine| engine.scan(context, tasks))
    }

    fn row_scores(&self, context: ScanContext, query: ProfileSlice, subjects: &[u32]) -> Result<Vec<Vec<u32>>> {
        self.with_fallback(|engine| engine.row_scores(context, query, subjects))
    }
}

#[cfg(test)]
mod tests;
