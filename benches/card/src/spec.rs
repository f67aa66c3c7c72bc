//! The specification of the modelled GPUs, read from the environment that `benches/model.py` sets. `CARD_SPEC` has the
//! figures as `name=value` words, and `CARD_COSTS` is the path of `kernels/costs.tsv`.

use std::collections::HashMap;
use std::sync::LazyLock;

pub static SPEC: LazyLock<ModeledGpuSpec> = LazyLock::new(ModeledGpuSpec::read);

/// The number of modelled GPUs, and the figures that they share. Times are in seconds.
#[derive(Clone, Default)]
pub struct ModeledGpuSpec {
    pub gpus: usize,
    /// The compute capability, as in 89 for sm_89.
    pub arch: u32,
    /// The multiprocessors of each GPU.
    pub processors: usize,
    pub hertz: f64,
    pub memory: usize,
    /// The shared memory of each multiprocessor.
    pub shared_bytes: f64,
    /// The bandwidth between host and GPU, in bytes a second in each direction.
    pub bus: f64,
    /// The host thread's time for a call that enqueues work.
    pub call: f64,
    /// The host thread's time for an allocation.
    pub allocation: f64,
    /// The delay from a kernel's turn in its stream to its first block.
    pub launch: f64,
    /// The delay from a copy's turn in its stream to its first byte.
    pub copy: f64,
    /// The delay from the end of some work to the return of a thread that sleeps until then.
    pub sleep: f64,
    /// The same delay for a thread that spins.
    pub spin: f64,
    /// The kernels' costs on this architecture, by kernel name.
    pub costs: HashMap<String, ModeledKernelCost>,
}

/// A row of `kernels/costs.tsv`: what one kernel takes on one architecture.
#[derive(Clone, Copy)]
pub struct ModeledKernelCost {
    /// The instructions for each matrix cell.
    pub instructions: f64,
    /// How many of those run on the slow pipe, which takes an instruction every second cycle.
    pub slow: f64,
    /// The registers of each thread.
    pub registers: f64,
    /// The shared memory of each block.
    pub shared_bytes: f64,
}

impl ModeledGpuSpec {
    fn read() -> Self {
        let variable = |name| std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"));
        let number = |text: &str| text.parse::<f64>().unwrap_or_else(|_| panic!("{text} is not a number"));
        let words = variable("CARD_SPEC");
        let figures: HashMap<_, _> = words.split_whitespace().filter_map(|word| word.split_once('=')).collect();
        let get = |name| number(figures.get(name).unwrap_or_else(|| panic!("CARD_SPEC lacks {name}")));
        let arch = get("arch") as u32;
        let table = std::fs::read_to_string(variable("CARD_COSTS")).expect("CARD_COSTS");
        let rows = table.lines().map(|line| Vec::from_iter(line.split('\t')));
        let cost = |row: Vec<&str>| {
            let [instructions, slow, registers, shared_bytes] = [2, 3, 4, 5].map(|column| number(row[column]));
            (row[1].to_owned(), ModeledKernelCost { instructions, slow, registers, shared_bytes })
        };
        Self {
            gpus: get("cards") as usize,
            arch,
            processors: get("processors") as usize,
            hertz: get("hertz"),
            memory: get("memory") as usize,
            shared_bytes: get("shared_bytes"),
            bus: get("bus"),
            call: get("call"),
            allocation: get("allocation"),
            launch: get("launch"),
            copy: get("copy"),
            sleep: get("sleep"),
            spin: get("spin"),
            costs: rows.filter(|row| row[0] == format!("sm_{arch}")).map(cost).collect(),
        }
    }
}
