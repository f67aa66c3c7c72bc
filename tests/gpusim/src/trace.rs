//! Writes the trace: the log of copies, launches and counters that tests read from the file that `GPUSIM_TRACE` names.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::Path;

use crate::{CudaResultCode, Result};

/// The trace file, open for appending.
pub struct SimulatorTraceFile(File);

impl SimulatorTraceFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = OpenOptions::new().create(true).append(true).open(path);
        file.map(Self)
            .map_err(|error| CudaResultCode::UNKNOWN.with_message(format!("cannot open {}: {error}", path.display())))
    }

    /// Appends whole lines in one write, so that the lines of several devices or processes do not mix.
    pub fn append(&self, lines: &str) -> Result<()> {
        (&self.0)
            .write_all(lines.as_bytes())
            .map_err(|error| CudaResultCode::UNKNOWN.with_message(format!("cannot write the trace: {error}")))
    }
}
