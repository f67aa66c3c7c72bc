//! A device's modules and functions: loads and decodes PTX, and checks a launch against the limits before it is
//! enqueued.

use std::collections::HashMap;
use std::sync::Arc;

use super::command::SimulatedLaunch;
use super::{SimulatedCommand, SimulatedDevice, SimulatedHandle};
use crate::arch::{DEFAULT_SHARED, MAX_BLOCK, MAX_GRID, MAX_THREADS};
use crate::memory::MemoryAccessKind;
use crate::program::DecodedKernel;
use crate::ptx::StateSpace;
use crate::{CudaResultCode, Result, SimulatedLaunchGeometry, decode, image, ptx};

const MAX_DYNAMIC_SHARED_ATTRIBUTE: u32 = 8;
const CARVEOUT_ATTRIBUTE: u32 = 9;

/// What a `CUmodule` refers to: the module's kernels and variables.
pub struct SimulatedModule {
    functions: HashMap<String, SimulatedHandle>,
    /// The address and size of each global or constant variable, by name.
    globals: HashMap<String, (u64, usize)>,
}

/// What a `CUfunction` refers to: a kernel, and its current limit on dynamic shared memory.
pub struct SimulatedFunction {
    kernel: Arc<DecodedKernel>,
    max_dynamic_shared: u32,
}

impl SimulatedFunction {
    fn max_threads(&self) -> u32 {
        self.kernel.max_threads.unwrap_or(MAX_THREADS).min(MAX_THREADS)
    }

    /// Describes the limit that a launch would exceed, if any.
    fn exceeded_limit(
        &self,
        SimulatedLaunchGeometry { grid, block, shared }: SimulatedLaunchGeometry,
    ) -> Option<String> {
        let fits = |size: [u32; 3], limit: [u32; 3]| (0..3).all(|axis| (1..=limit[axis]).contains(&size[axis]));
        Some(if !fits(grid, MAX_GRID) {
            format!("the grid {grid:?} is empty or past {MAX_GRID:?}")
        } else if !fits(block, MAX_BLOCK) || block.iter().product::<u32>() > self.max_threads() {
            format!("the block {block:?} is empty, or past {MAX_BLOCK:?} or {} threads", self.max_threads())
        } else if self.kernel.required_block.is_some_and(|required| required != block) {
            format!("the block {block:?} is not the one that the kernel requires")
        } else if shared > self.max_dynamic_shared {
            format!("{shared} bytes of dynamic shared memory are past the function's {}", self.max_dynamic_shared)
        } else {
            return None;
        })
    }
}

impl SimulatedDevice {
    /// Loads PTX text or a fatbin.
    pub fn load_module(&mut self, image: &[u8]) -> Result<SimulatedHandle> {
        let (text, target) = image::select(image, self.arch.number, &self.settings)?;
        let syntax = ptx::parse(&text)?;
        let mut module = SimulatedModule { functions: HashMap::new(), globals: HashMap::new() };
        for variable in
            syntax.variables.iter().filter(|variable| matches!(variable.space, StateSpace::Global | StateSpace::Const))
        {
            let size = variable.size.unwrap_or(variable.initial.len());
            let address = self.memory.reserve(size)?;
            self.memory.commit(address);
            // Bytes past the initialiser stay zero.
            let bytes = self.memory.access(address, size, MemoryAccessKind::Write)?;
            bytes.iter_mut().zip(&variable.initial).for_each(|(byte, value)| *byte = *value);
            module.globals.insert(variable.name.into(), (address, size));
        }
        self.memory.take_footprint();
        for entry in &syntax.entries {
            let kernel = decode::kernel(entry, &syntax.variables, &module.globals, target);
            let Some(dynamic_shared) = (DEFAULT_SHARED as usize).checked_sub(kernel.static_shared()) else {
                return Err(CudaResultCode::INVALID_PTX
                    .with_message(format!("kernel {}: over 48 KiB of static shared memory", entry.name)));
            };
            let handle = SimulatedHandle::new(self.ordinal);
            self.functions.insert(
                handle,
                SimulatedFunction { kernel: Arc::new(kernel), max_dynamic_shared: dynamic_shared as u32 },
            );
            module.functions.insert(entry.name.into(), handle);
        }
        let handle = SimulatedHandle::new(self.ordinal);
        self.modules.insert(handle, module);
        Ok(handle)
    }

    /// Invalidates a module and its functions. Launches that are already enqueued keep their kernel and its variables.
    pub fn unload_module(&mut self, module: SimulatedHandle) -> Result<()> {
        for function in self.modules.remove(&module).ok_or_else(|| module.invalid("module"))?.functions.values() {
            self.functions.remove(function);
        }
        Ok(())
    }

    fn module(&self, module: SimulatedHandle) -> Result<&SimulatedModule> {
        self.modules.get(&module).ok_or_else(|| module.invalid("module"))
    }

    fn function(&self, function: SimulatedHandle) -> Result<&SimulatedFunction> {
        self.functions.get(&function).ok_or_else(|| function.invalid("function"))
    }

    pub fn find_function(&self, module: SimulatedHandle, name: &str) -> Result<SimulatedHandle> {
        Ok(*self.module(module)?.functions.get(name).ok_or(CudaResultCode::NOT_FOUND)?)
    }

    /// The address and the size of a global or constant variable.
    pub fn find_global(&self, module: SimulatedHandle, name: &str) -> Result<(u64, usize)> {
        Ok(*self.module(module)?.globals.get(name).ok_or(CudaResultCode::NOT_FOUND)?)
    }

    /// The value of a `CUfunction_attribute`.
    pub fn function_attribute(&self, function: SimulatedHandle, attribute: u32) -> Result<u32> {
        let function = self.function(function)?;
        Ok(match attribute {
            0 => function.max_threads(),
            1 => function.kernel.static_shared() as u32,
            3 => function.kernel.local_size as u32,
            4 => 32, // registers: a placeholder, as PTX does not tell
            5 => function.kernel.target,
            6 => self.arch.number,
            MAX_DYNAMIC_SHARED_ATTRIBUTE => function.max_dynamic_shared,
            _ => {
                return Err(CudaResultCode::NOT_SUPPORTED
                    .with_message(format!("function attribute {attribute} is not simulated")));
            }
        })
    }

    pub fn set_function_attribute(&mut self, function: SimulatedHandle, attribute: u32, value: i32) -> Result<()> {
        let state = self.functions.get_mut(&function).ok_or_else(|| function.invalid("function"))?;
        let limit = self.arch.shared_per_block as i32 - state.kernel.static_shared() as i32;
        match attribute {
            MAX_DYNAMIC_SHARED_ATTRIBUTE if (0..=limit).contains(&value) => state.max_dynamic_shared = value as u32,
            CARVEOUT_ATTRIBUTE if (-1..=100).contains(&value) => {}
            _ => {
                let (name, arch) = (&state.kernel.name, self.arch.number);
                return Err(CudaResultCode::INVALID_VALUE
                    .with_message(format!("kernel {name}: attribute {attribute} cannot be {value} on sm_{arch}")));
            }
        }
        Ok(())
    }

    /// The number of blocks of a function that fit one multiprocessor.
    pub fn occupancy(&self, function: SimulatedHandle, threads: u32, shared: usize) -> Result<u32> {
        let function = self.function(function)?;
        let fits = threads <= function.max_threads() && shared <= function.max_dynamic_shared as usize;
        Ok(if fits { self.arch.occupancy(threads, shared + function.kernel.static_shared()) } else { 0 })
    }

    /// Enqueues a launch. `argument` fills in the bytes of the parameter with the given index.
    pub fn launch(
        &mut self,
        function: SimulatedHandle,
        geometry: SimulatedLaunchGeometry,
        stream: SimulatedHandle,
        mut argument: impl FnMut(usize, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let function = self.function(function)?;
        let kernel = Arc::clone(&function.kernel);
        if let Some(cause) = function.exceeded_limit(geometry) {
            self.poison(CudaResultCode::INVALID_VALUE);
            return Err(CudaResultCode::INVALID_VALUE
                .with_message(format!("kernel {}: launch past the limits: {cause}", kernel.name)));
        }
        let mut arguments = vec![0; kernel.parameters.last().map_or(0, |last| last.end)];
        for (index, range) in kernel.parameters.iter().enumerate() {
            argument(index, &mut arguments[range.clone()])?;
        }
        self.enqueue(stream, SimulatedCommand::Launch(SimulatedLaunch { kernel, geometry, arguments }))
    }
}
