//! `swoop completions` and `swoop man-pages`, which generate their text from the clap parser.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use swoop_core::internal::error::{ErrorContext, Result};

// The arguments of `swoop completions`.
#[derive(clap::Args)]
#[command(after_help = "Examples, for folders that exist:
  swoop completions bash > ~/.local/share/bash-completion/completions/swoop
  swoop completions zsh > ~/.zfunc/_swoop
  swoop completions fish > ~/.config/fish/completions/swoop.fish")]
pub struct CompletionsArgs {
    /// The shell to print the script for
    shell: Shell,
}

// The arguments of `swoop man-pages`.
#[derive(clap::Args)]
#[command(after_help = "Example:
  swoop man-pages ~/.local/share/man/man1 && man swoop-search")]
pub struct ManPagesArgs {
    /// The folder for the man pages, which is created if it is missing
    dir: PathBuf,
}

pub fn print_completions(CompletionsArgs { shell }: CompletionsArgs, mut parser: Command) -> Result<()> {
    // The generator panics if a write fails, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut parser, "swoop", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

pub fn write_man_pages(ManPagesArgs { dir }: ManPagesArgs, parser: Command) -> Result<()> {
    let mut parser = parser.disable_help_subcommand(true);
    parser.build();
    fs::create_dir_all(&dir).context(dir.display())?;
    for command in parser.get_subcommands().chain([&parser]) {
        let page = Man::new(command.clone()).source(concat!("swoop ", env!("CARGO_PKG_VERSION")));
        page.generate_to(&dir).context(dir.display())?;
    }
    Ok(())
}
