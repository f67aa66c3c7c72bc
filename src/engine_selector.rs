//! Chooses between the CPU and the GPUs (`--device`), and handles the failure of a GPU. The command line, the server
//! and cluster workers each keep one [`EngineSelector`], and ask it for an engine before each search.

use std::str::FromStr;
use std::sync::{Arc, Mutex};

use swoop_core::internal::engine::cpu::CpuEngine;
use swoop_core::internal::engine::{Engine, GpuCapacity, ScanContext, ScanLimits, ScanTask, ScoredSegment};
use swoop_core::internal::error::{Error, ErrorKind, Result};
use swoop_core::internal::threads::lock;
use swoop_simd::{ProfileSlice, SimdLevel};

use crate::cuda::{self, CudaEngine, CudaSettings};

/// The value of `--device`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceChoice {
    /// The GPUs that work, or else the CPU.
    Auto,
    Cpu,
    /// The GPUs with these device numbers, or all GPUs if the list is empty.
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

/// The engines of a process: the CPU's, and the CUDA engine while GPUs are open. Clones share one state.
#[derive(Clone)]
pub struct EngineSelector(Arc<SelectorState>);

struct SelectorState {
    cpu: CpuEngine,
    settings: CudaSettings,
    /// Whether the CPU may take over from a failed GPU, as under `auto`.
    may_fall_back: bool,
    gpu_status: Mutex<GpuAvailability>,
    /// Held while GPUs are opened, which takes too long to keep `gpu_status` locked.
    opening: Mutex<()>,
}

#[derive(Clone)]
enum GpuAvailability {
    /// The CPU was chosen, or `auto` found no GPU that works.
    None,
    /// The GPUs will be opened once this many more matrix cells of work have been announced.
    Deferred(u64),
    Open(Arc<CudaEngine>),
    /// The GPUs cannot be used until the process is restarted.
    Lost(Error),
}

impl EngineSelector {
    /// Opens the chosen devices. Under `auto`, GPUs are opened only once `gpu_from` matrix cells of work have been
    /// announced, so 0 opens them at once.
    pub fn open(device: &DeviceChoice, settings: CudaSettings, gpu_from: u64) -> Result<Self> {
        let cpu = CpuEngine { level: settings.level };
        let may_fall_back = *device == DeviceChoice::Auto;
        let devices = if let DeviceChoice::Cuda(devices) = device { devices.clone() } else { Vec::new() };
        let settings = CudaSettings { devices, skip_failed: may_fall_back, ..settings };
        let gpu_status = Mutex::new(match device {
            DeviceChoice::Cpu => GpuAvailability::None,
            DeviceChoice::Cuda(_) => GpuAvailability::Open(CudaEngine::open(&settings)?.into()),
            DeviceChoice::Auto => GpuAvailability::Deferred(gpu_from),
        });
        let selector =
            Self(Arc::new(SelectorState { cpu, settings, may_fall_back, gpu_status, opening: Mutex::default() }));
        selector.announce_work(0);
        Ok(selector)
    }

    /// Counts `cells` towards `gpu_from`. On reaching it, tries to open the GPUs, and logs what was chosen and why.
    pub fn announce_work(&self, cells: u64) {
        let SelectorState { cpu, settings, gpu_status, .. } = &*self.0;
        let _opening = lock(&self.0.opening);
        let GpuAvailability::Deferred(remaining) = self.gpu_status() else { return };
        let next = match (cells >= remaining).then(|| CudaEngine::open(settings)) {
            None => GpuAvailability::Deferred(remaining - cells),
            Some(Ok(cuda)) => {
                tracing::info!("using {}", cuda.describe());
                GpuAvailability::Open(cuda.into())
            }
            Some(Err(cause)) => {
                match cuda::is_gpu_expected() {
                    true => tracing::info!("using {}: {cause}", cpu.describe()),
                    false => tracing::debug!("using {}: {cause}", cpu.describe()),
                }
                GpuAvailability::None
            }
        };
        *lock(gpu_status) = next;
    }

    /// Whether a large search may run on a GPU. This opens no device.
    pub fn may_have_gpus(&self) -> bool {
        match self.gpu_status() {
            GpuAvailability::Deferred(_) => cuda::is_gpu_expected(),
            status => matches!(status, GpuAvailability::Open(_)),
        }
    }

    /// Fails if the GPUs are lost and the CPU may not take over.
    pub fn check(&self) -> Result<()> {
        match self.gpu_status() {
            GpuAvailability::Lost(error) if !self.0.may_fall_back => Err(error),
            _ => Ok(()),
        }
    }

    /// A description of the engine that searches run on now, and its number of GPUs.
    pub fn status(&self) -> (String, usize) {
        match self.gpu_status() {
            GpuAvailability::Open(cuda) => (cuda.describe(), cuda.gpu_capacity().map_or(0, |capacity| capacity.count)),
            GpuAvailability::Lost(_) if !self.0.may_fall_back => ("nothing".to_owned(), 0),
            _ => (self.0.cpu.describe(), 0),
        }
    }

    /// The engine for one request. GPUs that have failed are first opened and tested again.
    pub fn request_engine(&self) -> Result<FallbackEngine> {
        let _opening = lock(&self.0.opening);
        if let GpuAvailability::Open(failed) = self.gpu_status()
            && failed.has_failed()
        {
            failed.free_if_failed();
            let status = CudaEngine::open(&self.0.settings)
                .map_or_else(|cause| self.report_lost(cause), |cuda| GpuAvailability::Open(cuda.into()));
            *lock(&self.0.gpu_status) = status;
        }
        let gpu = if let GpuAvailability::Open(cuda) = self.gpu_status() {
            Some(cuda)
        } else {
            self.check().map(|()| None)?
        };
        Ok(FallbackEngine { selector: self.clone(), had_gpu: gpu.is_some(), gpu: Mutex::new(gpu) })
    }

    /// The current status, which turns from `Open` to `Lost` after a fatal CUDA error.
    fn gpu_status(&self) -> GpuAvailability {
        let mut status = lock(&self.0.gpu_status);
        if let (GpuAvailability::Open(_), Some(cause)) = (&*status, cuda::fatal_error()) {
            *status = self.report_lost(cause);
        }
        status.clone()
    }

    fn report_lost(&self, cause: Error) -> GpuAvailability {
        let error = Error::unavailable(format!("the GPUs are lost until swoop is started again: {cause}"));
        if self.0.may_fall_back {
            tracing::warn!("searches now run on {}, as {error}", self.0.cpu.describe());
        }
        GpuAvailability::Lost(error)
    }
}

/// The engine of one request. Under `auto`, if a GPU fails, it repeats the failed call on the CPU and stays there.
pub struct FallbackEngine {
    selector: EngineSelector,
    gpu: Mutex<Option<Arc<CudaEngine>>>,
    had_gpu: bool,
}

impl FallbackEngine {
    /// Whether the request began on GPUs and has moved to the CPU.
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
                    // Reading the status logs at once if the error was fatal and the GPUs are lost.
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
