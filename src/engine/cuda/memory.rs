//! One device's memory under a budget. Working buffers come first, and resident batches take the rest.

use std::collections::HashMap;
use std::sync::Arc;

use cudarc::driver::sys::CUresult;
use cudarc::driver::{CudaContext, DriverError};

use super::driver::DeviceMemory;
use crate::error::{Error, Result};

/// A bank's identity, and the first subject and the end of one of its batches.
pub type Key = (u64, u32, u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// These three come in pairs, one for each batch in flight.
    Orders(usize),
    Sequences(usize),
    Output(usize),
    Edges,
    Resident(Key),
}

pub struct Memory {
    context: Arc<CudaContext>,
    pub budget: usize,
    buffers: HashMap<Purpose, DeviceMemory>,
}

impl Memory {
    pub fn new(context: &Arc<CudaContext>, budget: usize) -> Self {
        Self { context: context.clone(), budget, buffers: HashMap::new() }
    }

    pub fn get(&self, purpose: Purpose) -> Option<&DeviceMemory> {
        self.buffers.get(&purpose)
    }

    fn used(&self) -> usize {
        self.buffers.values().map(|buffer| buffer.bytes).sum()
    }

    /// Gives each working buffer at least the size asked for. No work may be in flight.
    pub fn provide(&mut self, needs: &[(Purpose, usize)]) -> Result<()> {
        let total: usize = needs.iter().map(|&(_, bytes)| bytes).sum();
        if total > self.budget {
            return Err(Error::limit(format!(
                "out of memory: this search needs {total} bytes at once, and {} are allowed; raise --gpu-memory, or use --device cpu",
                self.budget
            )));
        }
        for &(purpose, bytes) in needs {
            if self.get(purpose).is_some_and(|buffer| buffer.bytes < bytes) {
                self.buffers.remove(&purpose);
            }
        }
        let missing = |memory: &Self| {
            needs.iter().filter(|&&(purpose, _)| memory.get(purpose).is_none()).map(|&(_, bytes)| bytes).sum::<usize>()
        };
        while self.used() + missing(self) > self.budget {
            let resident = self.buffers.keys().find(|purpose| matches!(purpose, Purpose::Resident(_))).copied();
            match resident {
                Some(purpose) => drop(self.buffers.remove(&purpose)),
                None => self.buffers.clear(),
            }
        }
        for &(purpose, bytes) in needs {
            if self.get(purpose).is_none() {
                // The driver may have less than the budget.
                let buffer = DeviceMemory::new(&self.context, bytes).or_else(|error| {
                    self.buffers.retain(|purpose, _| !matches!(purpose, Purpose::Resident(_)));
                    if error.0 == CUresult::CUDA_ERROR_OUT_OF_MEMORY {
                        DeviceMemory::new(&self.context, bytes)
                    } else {
                        Err(error)
                    }
                });
                self.buffers.insert(purpose, buffer?);
            }
        }
        Ok(())
    }

    /// Makes room for a resident batch if it can, at the cost of other databases.
    pub fn admit(&mut self, key: Key, bytes: usize) -> Result<bool> {
        if self.used() + bytes > self.budget {
            self.buffers.retain(|purpose, _| !matches!(purpose, Purpose::Resident(other) if other.0 != key.0));
        }
        if self.used() + bytes > self.budget {
            return Ok(false);
        }
        match DeviceMemory::new(&self.context, bytes) {
            Ok(buffer) => Ok(self.buffers.insert(Purpose::Resident(key), buffer).is_none()),
            // Another process has taken memory since the budget was set. Streaming still works.
            Err(DriverError(CUresult::CUDA_ERROR_OUT_OF_MEMORY)) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

impl std::ops::Index<Purpose> for Memory {
    type Output = DeviceMemory;

    fn index(&self, purpose: Purpose) -> &DeviceMemory {
        &self.buffers[&purpose]
    }
}
