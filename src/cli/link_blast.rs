//! `swoop link-blast`: makes symbolic links to swoop under the names of BLAST's programs. Run through such a link,
//! swoop takes BLAST's flags (see `cli::blast`).

use std::fs;
use std::path::PathBuf;

use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::report::BlastProgram;

// The arguments of `swoop link-blast`.
#[derive(clap::Args)]
#[command(after_help = "Example:
  swoop link-blast ~/swoop-bin && PATH=~/swoop-bin:$PATH prokka contigs.fa")]
pub struct LinkBlastArgs {
    /// The folder for the links, which is created if it is missing
    dir: PathBuf,
}

pub fn run(LinkBlastArgs { dir }: LinkBlastArgs) -> Result<()> {
    let executable = std::env::current_exe().context("swoop's own path")?;
    let links = BlastProgram::ALL.map(|program| dir.join(program.name()));
    let is_ours = |link: &PathBuf| {
        fs::read_link(link).is_ok_and(|target| {
            target == executable || target.file_name().is_some_and(|name| name.to_string_lossy().starts_with("swoop"))
        })
    };
    if let Some(other) = links.iter().find(|link| link.symlink_metadata().is_ok() && !is_ours(link)) {
        return Err(Error::input("this is not a link to swoop, and is left as it is; choose another folder")
            .context(other.display()));
    }
    fs::create_dir_all(&dir).context(dir.display())?;
    for link in &links {
        // Each link is renamed into place, so that a running pipeline never finds the name missing.
        let temporary = tempfile::Builder::new().make_in(&dir, |path| std::os::unix::fs::symlink(&executable, path));
        temporary
            .and_then(|temporary| temporary.persist(link).map_err(|failed| failed.error))
            .context(link.display())?;
    }
    tracing::info!(
        "put {} first on PATH; makeblastdb and blastdbcmd stay NCBI's",
        std::path::absolute(&dir)?.display()
    );
    Ok(())
}
