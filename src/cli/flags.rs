//! Flags that several commands take.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::engine::cuda::{MIN_MEMORY, Settings};
use crate::error::{About, Error, Result};
use crate::scoring::{Choice, MAX_MATRIX_FILE, Matrix, Substitution};
use crate::search::{Device, Engines};
use crate::sequence::Source;
use crate::service::{Client, Credentials};
use crate::simd::{InstructionSet, Level};

#[derive(Args)]
#[command(next_help_heading = "Scoring")]
pub struct ScoringFlags {
    /// BLOSUM45, 50, 62, 80 or 90, PAM30, 70 or 250, or a file in NCBI's format [default: BLOSUM62]
    #[arg(long, value_name = "NAME|FILE", conflicts_with_all = ["matched", "mismatch"])]
    matrix: Option<String>,
    /// Score of equal letters, in place of a matrix [default for DNA: 2]
    #[arg(long = "match", value_name = "N", allow_negative_numbers = true)]
    matched: Option<i32>,
    /// Score of unequal letters [default for DNA: -3]
    #[arg(long, value_name = "-N", allow_negative_numbers = true)]
    mismatch: Option<i32>,
    /// A gap of k letters costs OPEN + k × EXTEND [default: BLAST's for the matrix, 11; DNA 5]
    #[arg(long, value_name = "OPEN", allow_negative_numbers = true, value_parser = cost)]
    gap_open: Option<u32>,
    /// [default: BLAST's for the matrix, 1; DNA 2]
    #[arg(long, value_name = "EXTEND", allow_negative_numbers = true, value_parser = cost)]
    gap_extend: Option<u32>,
}

fn cost(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "expected a whole number of 0 or more, as in BLAST")
}

impl ScoringFlags {
    pub fn file(&self) -> Option<&Path> {
        self.matrix.as_deref().filter(|name| !Matrix::is_name(name)).map(Path::new)
    }

    pub fn choice(&self) -> Result<Choice> {
        let substitution = match &self.matrix {
            Some(path) if !Matrix::is_name(path) && (Path::new(path).exists() || path.contains(['/', '.'])) => {
                let text = Source::open(Path::new(path))?.read_all(MAX_MATRIX_FILE)?;
                Matrix::check(&text).about(path)?;
                Some(Substitution::Text(text))
            }
            Some(name) => Some(Matrix::named(name).map(|_| Substitution::Named(name.clone()))?),
            None => self
                .matched
                .or(self.mismatch)
                .map(|_| Substitution::Uniform { matched: self.matched, mismatched: self.mismatch }),
        };
        Ok(Choice { substitution, gap_open: self.gap_open, gap_extend: self.gap_extend })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Hardware")]
pub struct CpuFlags {
    /// Threads to compute on [default: all cores]
    #[arg(long, env = "SWOOP_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// The CPU's vector instructions
    #[arg(long, env = "SWOOP_SIMD", value_enum, default_value_t)]
    simd: InstructionSet,
}

impl CpuFlags {
    /// Starts the threads. This comes before any parallel work.
    pub fn start(&self) -> Result<Level> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.build_global().map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))?;
        Level::choose(self.simd)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Hardware")]
pub struct EngineFlags {
    /// auto takes the GPUs that pass the self-test, or else the CPU
    #[arg(long, env = "SWOOP_DEVICE", value_name = "auto|cpu|cuda[:0,1]", default_value = "auto")]
    pub device: Device,
    /// The most memory to use on each GPU, such as 800M or 12G [default: 90% of what is free]
    #[arg(long, env = "SWOOP_GPU_MEMORY", value_name = "BYTES", value_parser = gpu_memory)]
    gpu_memory: Option<usize>,
    /// antidiagonal runs a whole search on the 32-bit kernel, which otherwise gives row scores and redoes overflows
    #[arg(long, env = "SWOOP_GPU_KERNEL", value_enum, default_value = "packed", value_name = "KERNEL")]
    gpu_kernel: GpuKernel,
    #[command(flatten)]
    pub cpu: CpuFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum GpuKernel {
    Packed,
    Antidiagonal,
}

impl EngineFlags {
    pub fn gpu_settings(&self, level: Level) -> Settings {
        Settings {
            memory: self.gpu_memory,
            antidiagonal_only: self.gpu_kernel == GpuKernel::Antidiagonal,
            level,
            devices: Vec::new(),
            lenient: false,
        }
    }

    pub fn open(&self) -> Result<Engines> {
        Engines::open(&self.device, self.gpu_settings(self.cpu.start()?))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub struct ServerFlags {
    /// Run on a swoop server
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// A file whose first line is the server's bearer token
    #[arg(long, env = "SWOOP_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authority that signed an https server's certificate [default: the system's]
    #[arg(long, env = "SWOOP_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl ServerFlags {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.token_file, &self.tls_ca, &self.tls_cert, &self.tls_key].into_iter().flatten()
    }

    /// `None` if no server was named.
    pub fn connect(&self, databases: &[PathBuf]) -> Result<Option<Client>> {
        let identity = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        let credentials = Credentials { tokens: self.token_file.as_deref(), ca: self.tls_ca.as_deref(), identity };
        self.server.as_deref().map(|url| Client::connect(url, databases, credentials)).transpose()
    }
}

/// A number of bytes, with K, M, G or T for powers of 1,024.
pub fn bytes(text: &str) -> Result<usize, &'static str> {
    let upper = text.trim().to_ascii_uppercase();
    let number = upper.trim_end_matches("IB").trim_end_matches('B');
    let power = ['K', 'M', 'G', 'T'].iter().position(|&unit| number.ends_with(unit)).map_or(0, |index| index + 1);
    let count = number[..number.len() - power.min(1)]
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|count| count.is_finite() && *count >= 0.0);
    count.map(|count| (count * 1024_f64.powi(power as i32)) as usize).ok_or("expected a size such as 800M or 12G")
}

fn gpu_memory(text: &str) -> Result<usize, &'static str> {
    Some(bytes(text)?).filter(|&bytes| bytes >= MIN_MEMORY).ok_or("expected at least 1M")
}
