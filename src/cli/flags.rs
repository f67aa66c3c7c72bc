//! Groups of flags that several commands take, and the code that opens what they name: threads, engines, a server's
//! client, a taxonomy and a database loader.

use std::env;
use std::path::PathBuf;

use clap::Args;
use swoop_core::internal::database::{ConversionCache, DatabaseLoader};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::sequence::Alphabet;
use swoop_core::internal::taxonomy::Taxonomy;
use swoop_simd::SimdLevel;

use crate::cuda::{CudaSettings, MIN_MEMORY};
use crate::engine_selector::{DeviceChoice, EngineSelector};
use crate::service::{Client, ClientCredentials};

/// The size limit of the cache of converted BLAST databases, unless `SWOOP_CACHE_SIZE` gives one.
const DEFAULT_CACHE_BYTES: usize = 10 << 30;

// The flags of every command that computes on the CPU.
#[derive(Args)]
#[command(next_help_heading = "Hardware")]
pub struct CpuFlags {
    /// Threads to compute on [default: all cores]
    #[arg(long, env = "SWOOP_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// The CPU's vector instructions to use; auto takes the best that it has
    #[arg(long, env = "SWOOP_SIMD", value_enum, default_value_t)]
    simd: SimdChoice,
}

// The values of `--simd`. In lower case, all but `Auto` are the names of `SimdLevel`s.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum SimdChoice {
    #[default]
    Auto,
    Avx512,
    Avx2,
    Sse4,
    Neon,
    Scalar,
}

impl CpuFlags {
    /// Starts the global thread pool, and gives the SIMD level that `--simd` chooses. Call it before any parallel work.
    pub fn start_threads(&self) -> Result<SimdLevel> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.build_global().map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))?;
        let wanted = format!("{:?}", self.simd).to_lowercase();
        let available = SimdLevel::available();
        let names: Vec<String> = available.iter().map(SimdLevel::to_string).collect();
        let chosen = names.iter().position(|name| wanted == "auto" || wanted == *name).map(|index| available[index]);
        chosen.ok_or_else(|| Error::unavailable(format!("this CPU lacks {wanted}; it has {}", names.join(", "))))
    }
}

// The flags that choose and configure the engine: the CPU, or GPUs.
#[derive(Args)]
#[command(next_help_heading = "Hardware")]
pub struct EngineFlags {
    /// Where to compute; auto takes the GPUs that pass the self-test, or the CPU if there are none or the job is small
    #[arg(long, env = "SWOOP_DEVICE", value_name = "auto|cpu|cuda[:0,1]", default_value = "auto")]
    pub device: DeviceChoice,
    /// Under --device auto, open the GPUs only for a job of this many cells (query letters × database letters); servers
    /// and workers always open them [default: 3e10 for each thread]
    #[arg(long, env = "SWOOP_GPU_FROM", value_name = "CELLS", value_parser = cells)]
    gpu_from: Option<u64>,
    /// The most memory to use on each GPU, such as 800M or 12G [default: 90% of what is free]
    #[arg(long, env = "SWOOP_GPU_MEMORY", value_name = "BYTES", value_parser = gpu_memory)]
    gpu_memory: Option<usize>,
    /// The GPU kernels to use: packed (16-bit, with the 32-bit kernel for overflows and row scores), or antidiagonal
    /// (only the 32-bit kernel)
    #[arg(long, env = "SWOOP_GPU_KERNEL", value_enum, default_value = "packed", value_name = "KERNEL")]
    gpu_kernel: GpuKernelChoice,
    #[command(flatten)]
    pub cpu: CpuFlags,
}

/// The default of `--gpu-from` for each thread: under a second's work. Opening and testing a GPU is assumed to take
/// about as long.
const GPU_MIN_CELLS_PER_THREAD: u64 = 30_000_000_000;

/// Parses a number of matrix cells, which may have an exponent.
pub fn cells(text: &str) -> Result<u64, &'static str> {
    text.parse::<f64>()
        .ok()
        .filter(|&cells| cells >= 0.0)
        .map(|cells| cells as u64)
        .ok_or("expected a number such as 2e15")
}

// The values of `--gpu-kernel`.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum GpuKernelChoice {
    Packed,
    Antidiagonal,
}

impl EngineFlags {
    pub fn gpu_settings(&self, level: SimdLevel) -> CudaSettings {
        CudaSettings {
            memory: self.gpu_memory,
            antidiagonal_only: self.gpu_kernel == GpuKernelChoice::Antidiagonal,
            level,
            devices: Vec::new(),
            skip_failed: false,
        }
    }

    /// Starts the threads and opens the GPUs at once, for a server or a worker.
    pub fn open(&self) -> Result<EngineSelector> {
        EngineSelector::open(&self.device, self.gpu_settings(self.cpu.start_threads()?), 0)
    }

    /// Starts the threads. Under `--device auto`, the GPUs are opened only once the work reaches `--gpu-from`.
    pub fn open_for_one_job(&self) -> Result<EngineSelector> {
        let settings = self.gpu_settings(self.cpu.start_threads()?);
        EngineSelector::open(
            &self.device,
            settings,
            self.gpu_from.unwrap_or(GPU_MIN_CELLS_PER_THREAD * rayon::current_num_threads() as u64),
        )
    }
}

// The flags with which a command becomes the client of a server.
#[derive(Args)]
#[command(next_help_heading = "Server")]
pub struct ClientFlags {
    /// Run on the swoop server at this URL
    #[arg(long, value_name = "URL")]
    pub server: Option<String>,
    /// A file whose first line is the server's bearer token
    #[arg(long, env = "SWOOP_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The certificate of the authority that signed an https server's certificate [default: the system's authorities]
    #[arg(long, env = "SWOOP_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// A client certificate to present to the server
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl ClientFlags {
    /// The credential files that these flags name.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.token_file, &self.tls_ca, &self.tls_cert, &self.tls_key].into_iter().flatten()
    }

    /// A client for the server's database that `databases` names; `None` without `--server`.
    pub fn connect(&self, databases: &[PathBuf]) -> Result<Option<Client>> {
        let identity = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        let credentials =
            ClientCredentials { token_file: self.token_file.as_deref(), ca: self.tls_ca.as_deref(), identity };
        self.server.as_deref().map(|url| Client::connect(url, databases, credentials)).transpose()
    }
}

// The flag that names NCBI's taxonomy.
#[derive(Args)]
pub struct TaxonomyFolderFlag {
    /// A folder with NCBI's nodes.dmp and names.dmp; with it, taxon filters include descendants, and taxa have names
    #[arg(long, env = "SWOOP_TAXONOMY", value_name = "DIR", help_heading = "Records")]
    taxonomy: Option<PathBuf>,
}

impl TaxonomyFolderFlag {
    pub fn open(&self) -> Result<Option<Taxonomy>> {
        self.taxonomy.as_deref().map(Taxonomy::open).transpose()
    }
}

/// A loader that caches converted BLAST databases in `SWOOP_CACHE`, or else under `XDG_CACHE_HOME` or `HOME`. If none
/// of these variables is set, it has no cache.
pub fn database_loader(declared_alphabet: Option<Alphabet>, makes_bundles: bool) -> Result<DatabaseLoader> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let cache_home = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let folder = variable("SWOOP_CACHE").or(cache_home.map(|cache_home| cache_home.join("swoop")));
    let limit = variable("SWOOP_CACHE_SIZE").map_or(Ok(DEFAULT_CACHE_BYTES), |size| bytes(&size.to_string_lossy()));
    let max_bytes = limit.map_err(|cause| Error::usage(cause).context("SWOOP_CACHE_SIZE"))? as u64;
    Ok(DatabaseLoader {
        declared_alphabet,
        makes_bundles,
        cache: folder.map(|folder| ConversionCache::new(folder, max_bytes)),
        max_copy_bytes: 0,
    })
}

/// Parses a number of bytes, with K, M, G or T for powers of 1,024.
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
