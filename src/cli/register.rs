//! `apix register`.

use std::path::PathBuf;

use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use super::admin_client::{self, AdminClient, Listed, Refused, Remark};
use super::flags::AdminFlags;
use super::{Result, block_on, read_file, say, warn};
use crate::http::BoxError;
use crate::registry::{Collection, Document, DocumentId, Limits, check_name, folder};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A document in Turtle, JSON-LD, RDF/XML or N-Triples
    file: PathBuf,
    /// The document's name [default: the file's, without its extension]
    #[arg(long)]
    name: Option<String>,
    /// extensions, services or ontologies [default: by the content]
    #[arg(long, value_parser = admin_client::collection)]
    collection: Option<Collection>,
    /// Print the registered document's entry as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    admin: AdminFlags,
}

pub(super) fn run(args: &Args) -> Result {
    let (config, file) = (args.admin.load()?, args.file.to_string_lossy());
    if file.starts_with("http://") || file.starts_with("https://") {
        return Err("this version registers files only; save the definition and register that".into());
    }
    let name =
        args.name.clone().unwrap_or_else(|| args.file.file_stem().unwrap_or_default().to_string_lossy().into_owned());
    check_name(&name)?;
    // Read here too, to learn its syntax and where it belongs.
    let (content, syntax) = (read_file(&args.file)?.into(), folder::syntax_of(&args.file));
    let document =
        Document::read(DocumentId::File(name.clone()), file.to_string(), content, syntax, Limits::new(&config))
            .map_err(|finding| format!("{finding:#}"))?;
    let collection = args.collection.unwrap_or(document.fits).name();
    let label = format!("{collection}/{name}");
    let report =
        |remark: &Remark| warn(remark.describe(|document| if document == label { &file } else { document }.to_owned()));

    block_on(async {
        let client = AdminClient::new(&config).await?;
        let request =
            client.request(Method::PUT, collection, &name).header(CONTENT_TYPE, document.graph.syntax.media_type());
        let response =
            client.send(request.body(document.content.clone())).await.map_err(|error| itemise(error, report))?;

        let entry =
            client.list().await?.into_iter().find(|entry| entry["collection"] == collection && entry["name"] == name);
        let entry = entry.ok_or("the document was registered, but has been removed since")?;
        Listed::deserialize(&entry)?.warnings.iter().for_each(report);
        match response.status() {
            _ if args.json => say(format_args!("{entry:#}")),
            StatusCode::CREATED => say(format_args!("registered {label}")),
            _ => say(format_args!("replaced {label}")),
        }
    })
}

/// Reports each of a refusal's errors, and returns the line to end on.
fn itemise(error: BoxError, report: impl Fn(&Remark)) -> BoxError {
    let Some(refused) = error.downcast_ref::<Refused>().filter(|refused| !refused.errors.is_empty()) else {
        return error;
    };
    refused.errors.iter().filter_map(|error| Remark::deserialize(error).ok()).for_each(|remark| report(&remark));
    "nothing was registered".into()
}
