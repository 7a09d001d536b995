//! `apix import`.

use reqwest::Method;
use serde::Deserialize;
use serde_json::Value;

use super::admin_client::{AdminClient, Remark};
use super::flags::AdminFlags;
use super::{Result, block_on, say, warn};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Copy the registries that the Java API-X kept in Fedora
    #[arg(long, required = true)]
    from_fedora: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    admin: AdminFlags,
}

#[derive(Deserialize)]
struct Report {
    copied: Vec<String>,
    errors: Vec<Remark>,
}

pub(super) fn run(args: &Args) -> Result {
    let config = args.admin.load()?;
    block_on(async { from_fedora(&AdminClient::new(&config).await?, args.json).await })
}

async fn from_fedora(client: &AdminClient, as_json: bool) -> Result {
    let json: Value =
        serde_json::from_slice(&client.send(client.at(Method::POST, "/import/fedora")).await?.bytes().await?)?;
    let Report { copied, errors } = Report::deserialize(&json)?;
    if as_json {
        say(format_args!("{json:#}"))?;
    } else {
        copied.iter().try_for_each(|name| say(format_args!("copied {name}")))?;
    }
    errors.iter().for_each(|error| warn(error.describe(str::to_owned)));
    match (copied.len(), errors.len()) {
        (0, 0) => Err("Fedora has no such registries; if they are not below /apix, set `fedora-registry-path`".into()),
        (_, 0) => Ok(()),
        _ => Err("the documents above were left out; mend them in Fedora and import again".into()),
    }
}
