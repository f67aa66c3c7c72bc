//! The card: `CARD_SPEC` has its figures as `name=value` words, and `CARD_COSTS` names `kernels/costs.tsv`.

use std::collections::HashMap;
use std::sync::LazyLock;

pub static SPEC: LazyLock<GpuSpec> = LazyLock::new(GpuSpec::read);

/// Times are in seconds.
#[derive(Clone, Default)]
pub struct GpuSpec {
    pub gpus: usize,
    pub arch: u32,
    pub processors: usize,
    pub hertz: f64,
    pub memory: usize,
    pub shared_bytes: f64,
    /// Bytes a second, each way.
    pub bus: f64,
    /// What a call that enqueues takes of its thread, and an allocation.
    pub call: f64,
    pub allocation: f64,
    /// From its turn in the stream to a kernel's first block, or a copy's first byte.
    pub launch: f64,
    pub copy: f64,
    /// From the end of the work to the return of a thread that sleeps on it, or spins.
    pub sleep: f64,
    pub spin: f64,
    pub costs: HashMap<String, KernelCost>,
}

#[derive(Clone, Copy)]
pub struct KernelCost {
    /// For each cell: all instructions, and those of the pipe that takes one in two cycles.
    pub instructions: f64,
    pub slow: f64,
    pub registers: f64,
    pub shared_bytes: f64,
}

impl GpuSpec {
    fn read() -> Self {
        let variable = |name| std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"));
        let number = |text: &str| text.parse::<f64>().unwrap_or_else(|_| panic!("{text} is not a number"));
        let words = variable("CARD_SPEC");
        let figures: HashMap<_, _> = words.split_whitespace().filter_map(|word| word.split_once('=')).collect();
        let get = |name| number(figures.get(name).unwrap_or_else(|| panic!("CARD_SPEC lacks {name}")));
        let (arch, table) = (get("arch") as u32, std::fs::read_to_string(variable("CARD_COSTS")).expect("CARD_COSTS"));
        let rows = table.lines().map(|line| Vec::from_iter(line.split('\t')));
        let cost = |row: Vec<&str>| {
            let [instructions, slow, registers, shared_bytes] = [2, 3, 4, 5].map(|column| number(row[column]));
            (row[1].to_owned(), KernelCost { instructions, slow, registers, shared_bytes })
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
