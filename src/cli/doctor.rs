//! `swoop doctor`: checks and times the CPU engine at each SIMD level, and the CUDA engine on each GPU.

mod oracle;

use swoop_core::internal::engine::cpu::CpuEngine;
use swoop_core::internal::engine::{Engine, selftest};
use swoop_core::internal::error::{Error, Result};
use swoop_simd::SimdLevel;

use super::flags::EngineFlags;
use super::output::Output;
use crate::cuda::{self, CudaEngine, CudaSettings};
use crate::engine_selector::DeviceChoice;

// The arguments of `swoop doctor`.
#[derive(clap::Args)]
pub struct DoctorArgs {
    #[command(flatten)]
    engine: EngineFlags,
}

/// Fails if an available engine does not work, or if `--device` asks for a GPU and there is none.
pub fn run(DoctorArgs { engine: flags }: DoctorArgs) -> Result<()> {
    let mut output = Output::open(None)?;
    let mut print = |line: String| output.write(|out| writeln!(out, "{line}"));
    let chosen_level = flags.cpu.start_threads()?;
    print(format!("swoop {}", env!("CARGO_PKG_VERSION")))?;
    print(format!("CPU: {} thread(s), searches use {chosen_level}", rayon::current_num_threads()))?;

    let mut healthy = true;
    let mut verdict = |result: Result<String>| {
        healthy &= result.is_ok();
        result.map_or_else(|error| format!("FAILED: {error}"), |speed| format!("self-test passed, {speed}"))
    };
    for level in SimdLevel::available() {
        let cpu = CpuEngine { level };
        print(format!("  {level}: {}", verdict(test_engine(&cpu))))?;
    }

    let devices = || -> Result<_> {
        let version = cuda::driver_version()?;
        match &flags.device {
            DeviceChoice::Cuda(devices) if !devices.is_empty() => Ok((version, devices.clone())),
            _ => Ok((version, (0..cuda::device_count()?).collect())),
        }
    };
    match (flags.device != DeviceChoice::Cpu).then(devices) {
        None => {}
        Some(Err(cause)) if flags.device == DeviceChoice::Auto => print(format!("GPU: none, because {cause}"))?,
        Some(Err(cause)) => print(format!("GPU: {}", verdict(Err(cause))))?,
        Some(Ok(((major, minor), devices))) => {
            print(format!("GPU: the driver supports CUDA {major}.{minor}"))?;
            for device in devices {
                let cuda =
                    CudaEngine::open(&CudaSettings { devices: vec![device], ..flags.gpu_settings(chosen_level) });
                let name = cuda.as_ref().map_or(format!("CUDA device {device}"), CudaEngine::describe);
                let summaries = cuda.as_ref().map(CudaEngine::device_summaries).unwrap_or_default();
                print(format!("  {name}: {}", verdict(cuda.and_then(|cuda| test_engine(&cuda)))))?;
                summaries.into_iter().try_for_each(|summary| print(format!("    {summary}")))?;
            }
        }
    }
    if healthy { Ok(()) } else { Err(Error::unavailable("a check failed")) }
}

/// Runs the full self-test and the comparison with the `bio` crate, and then describes the engine's speed.
fn test_engine(engine: &dyn Engine) -> Result<String> {
    selftest::check_fully(engine)?;
    oracle::check_against_bio(engine)?;
    selftest::measure_gcups(engine).map(|gcups| format!("{gcups:.2} GCUPS without the screen"))
}
