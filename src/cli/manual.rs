//! `oddwatch manual` and `oddwatch completions`, both made from the commands' own help.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

const MANUAL_EXAMPLES: &str = "\
Examples:
  oddwatch manual ~/.local/share/man/man1
  man oddwatch-run";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  oddwatch completions bash > ~/.local/share/bash-completion/completions/oddwatch
  oddwatch completions fish > ~/.config/fish/completions/oddwatch.fish";

/// What no flag's help covers, in roff.
const CLOSING_SECTIONS: &str = include_str!("manual.roff");

/// Write a man page for each command
#[derive(clap::Args)]
#[command(after_help = MANUAL_EXAMPLES)]
pub(super) struct ManualArgs {
    /// Where to write them; it is created if need be
    folder: PathBuf,
}

/// Print a script that lets a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = COMPLETIONS_EXAMPLES)]
pub(super) struct CompletionsArgs {
    /// The shell to write it for
    shell: Shell,
}

pub(super) fn manual(ManualArgs { folder }: ManualArgs, root: Command) -> anyhow::Result<()> {
    let mut root = root.disable_help_subcommand(true);
    root.build();
    std::fs::create_dir_all(&folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    let commands = root.get_subcommands().map(|command| (command, ".SH SEE ALSO\noddwatch(1)\n"));
    for (command, closing) in commands.chain([(&root, CLOSING_SECTIONS)]) {
        let (name, text) = page(command, closing)?;
        let path = folder.join(name);
        std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// A page's file name and text.
fn page(command: &Command, closing: &str) -> std::io::Result<(String, Vec<u8>)> {
    let man = Man::new(command.clone().after_help(None::<&str>).after_long_help(None::<&str>))
        .source(concat!("oddwatch ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    man.render(&mut text)?;
    // Left to clap_mangen, the examples would be filled like prose, under the heading EXTRA.
    if let Some(examples) = command.get_after_long_help().or(command.get_after_help()) {
        writeln!(text, ".SH EXAMPLES\n.nf")?;
        for line in examples.to_string().trim_start_matches("Examples:\n").lines() {
            let line = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
            writeln!(text, r"\&{line}")?;
        }
        writeln!(text, ".fi")?;
    }
    text.extend(closing.as_bytes());
    Ok((man.get_filename(), text))
}

pub(super) fn completions(
    CompletionsArgs { shell }: CompletionsArgs,
    mut root: Command,
) -> anyhow::Result<()> {
    // Straight to standard output, the generator would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut root, "oddwatch", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
