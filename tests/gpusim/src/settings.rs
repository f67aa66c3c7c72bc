//! Reads the `GPUSIM_*` environment variables, once for the process. `docs/simulator.md` lists them.

use std::path::PathBuf;
use std::str::FromStr;

use crate::arch::SimulatedArchLimits;
use crate::memory::MAX_DEVICES;
use crate::{CudaResultCode, Result, SimulatedDriverError};

/// The simulated devices, and the faults to inject.
#[derive(Clone, Debug)]
pub struct SimulatorSettings {
    pub(crate) devices: Vec<SimulatedArchLimits>,
    /// The bytes of memory on each device.
    pub(crate) memory: usize,
    /// The driver's version, as in 13000 for CUDA 13.0.
    pub(crate) driver: u32,
    /// Warp instructions that one block may execute.
    pub(crate) budget: u32,
    /// The seed that shuffles the order of streams, blocks and warps.
    pub(crate) seed: Option<u64>,
    pub(crate) failure: Option<InjectedFailure>,
    /// The call of `cuStreamWaitEvent` to ignore, counted from 1.
    pub(crate) drop_wait: Option<u64>,
    /// The launch to keep running on each device, counted from 1, and the file whose existence lets it end.
    pub(crate) hold: Option<(u64, PathBuf)>,
    /// Text to replace in the PTX, and its replacement.
    pub(crate) patch: Option<(String, String)>,
    pub(crate) trace: Option<PathBuf>,
}

/// The call that `GPUSIM_FAIL` makes fail: the `call`th of one function, or of all if `function` is `None`.
#[derive(Clone, Debug)]
pub struct InjectedFailure {
    pub function: Option<String>,
    pub call: u64,
    pub code: Option<CudaResultCode>,
}

impl SimulatorSettings {
    /// Reads the settings through `variable`, which looks one up by name.
    pub fn read(variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        let archs = parse(variable, "GPUSIM_ARCH", archs)?;
        let archs = archs.unwrap_or_else(|| SimulatedArchLimits::new(89).into_iter().collect());
        let count = parse(variable, "GPUSIM_DEVICES", number)?.unwrap_or(archs.len());
        if count > MAX_DEVICES || (archs.len() > 1 && count > archs.len()) {
            return Err(invalid("GPUSIM_DEVICES", &count.to_string()));
        }
        Ok(Self {
            devices: archs.into_iter().cycle().take(count).collect(),
            memory: parse(variable, "GPUSIM_MEMORY", number)?.unwrap_or(1 << 30),
            driver: parse(variable, "GPUSIM_DRIVER", number)?.unwrap_or(13000),
            budget: parse(variable, "GPUSIM_BUDGET", number)?.unwrap_or(1_000_000_000),
            seed: parse(variable, "GPUSIM_SEED", number)?,
            failure: parse(variable, "GPUSIM_FAIL", failure)?,
            drop_wait: parse(variable, "GPUSIM_DROP_WAIT", number)?,
            hold: parse(variable, "GPUSIM_HOLD", hold)?,
            patch: parse(variable, "GPUSIM_PATCH", patch)?,
            trace: variable("GPUSIM_TRACE").map(PathBuf::from),
        })
    }
}

fn invalid(name: &str, value: &str) -> SimulatedDriverError {
    CudaResultCode::INVALID_VALUE.with_message(format!("cannot use {name}={value}"))
}

fn parse<T>(variable: impl Fn(&str) -> Option<String>, name: &str, parser: fn(&str) -> Option<T>) -> Result<Option<T>> {
    variable(name).map(|value| parser(&value).ok_or_else(|| invalid(name, &value))).transpose()
}

fn number<T: FromStr>(text: &str) -> Option<T> {
    text.trim().parse().ok()
}

fn archs(text: &str) -> Option<Vec<SimulatedArchLimits>> {
    text.split(',').map(|arch| SimulatedArchLimits::new(number(arch)?)).collect()
}

/// Parses `N:FILE`.
fn hold(text: &str) -> Option<(u64, PathBuf)> {
    let (launch, file) = text.split_once(':').filter(|(_, file)| !file.is_empty())?;
    Some((number(launch)?, file.into()))
}

/// Parses `OLD=>NEW`.
fn patch(text: &str) -> Option<(String, String)> {
    let (old, new) = text.split_once("=>")?;
    (!old.is_empty()).then(|| (old.into(), new.into()))
}

/// Parses `[NAME:]N[:CODE]`.
fn failure(text: &str) -> Option<InjectedFailure> {
    let mut parts = text.split(':').peekable();
    let function = parts.next_if(|part| part.starts_with("cu")).map(String::from);
    let call = number(parts.next()?)?;
    let code = match parts.next() {
        Some(code) => Some(CudaResultCode(number(code).filter(|&code| code != 0)?)),
        None => None,
    };
    parts.next().is_none().then_some(InjectedFailure { function, call, code })
}
