//! `swoop health`: asks a server whether it is ready, for scripts and container health checks.

use swoop_core::internal::error::Result;

use crate::service::{Client, ClientCredentials};

// The arguments of `swoop health`.
#[derive(clap::Args)]
pub struct HealthArgs {
    /// The server's address; the check needs no TLS and no token
    #[arg(long, value_name = "URL", env = "SWOOP_LISTEN", default_value = "127.0.0.1:50051")]
    server: String,
}

pub fn run(HealthArgs { server }: HealthArgs) -> Result<()> {
    // `SWOOP_LISTEN` may hold a wildcard address. Such a server is reached on loopback.
    let server = match server.rsplit_once(':') {
        Some(("0.0.0.0", port)) => format!("127.0.0.1:{port}"),
        Some(("[::]", port)) => format!("[::1]:{port}"),
        _ => server,
    };
    Client::connect(&server, &[], ClientCredentials::default())?.check_health()
}
