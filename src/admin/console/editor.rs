//! Shows a document, and saves or removes it. What was typed is never lost to a refusal.

use http::StatusCode;

use super::{go_to, show};
use crate::admin::documents::{self, Upload};
use crate::admin::{Admin, Form};
use crate::http::{Problem, Response};
use crate::model::{Finding, Severity, Source, Time, encode};
use crate::registry::{Collection, Document, DocumentId, Precondition, Refusal, check_name};

#[derive(Default, askama::Template)]
#[template(path = "admin/console/editor.html")]
struct Page<'a> {
    is_new: bool,
    collection: &'a str,
    name: &'a str,
    /// What findings call this document.
    label: String,
    text: &'a str,
    /// That of the version which saving would replace.
    tag: &'a str,
    /// Where else it must be changed, if not here.
    home: Option<&'static str>,
    findings: Vec<Finding>,
    done: &'a str,
}

pub(super) fn link(document: &Document) -> String {
    format!("/console/edit/{}/{}", document.collection().name(), encode(document.id.name()))
}

pub(super) fn link_to(id: &DocumentId) -> String {
    documents::path_of(id).replacen("/registry/", "/console/edit/", 1)
}

impl Admin {
    /// `path` is empty for a new document. `done` is what the last form did.
    pub(super) async fn editor(&self, path: &str, posted: Option<Form>, done: &str) -> Result<Response, Problem> {
        let place = Some(path).filter(|path| !path.is_empty()).map(documents::parse_path).transpose()?;
        let place = place.and_then(|(collection, name)| Some((collection, name?)));
        match (posted, place) {
            (Some(form), place) => self.submit(&form, place).await,
            (None, None) => {
                show(StatusCode::OK, &Page { is_new: true, text: include_str!("first.ttl"), ..Page::default() })
            }
            (None, Some((collection, name))) => {
                let document = self.registry.catalog().find(collection, &name).cloned().ok_or(Refusal::NotFound)?;
                let home = match document.id {
                    DocumentId::File(_) => Some("the registry folder"),
                    DocumentId::Fedora(..) => Some("Fedora"),
                    _ => None,
                };
                let (mut findings, label) = (self.registry.troubles(), document.label.clone());
                findings.retain(|finding| finding.source.document == label);
                let (collection, text, tag) = (collection.name(), &document.graph.text, &document.tag);
                show(
                    StatusCode::OK,
                    &Page { is_new: false, collection, name: &name, label, text, tag, home, findings, done },
                )
            }
        }
    }

    async fn submit(&self, form: &Form, place: Option<(Collection, String)>) -> Result<Response, Problem> {
        let is_new = place.is_none();
        let chosen = || {
            (
                Collection::named(form.get("collection")).unwrap_or(Collection::Extensions),
                form.get("name").trim().to_owned(),
            )
        };
        let ((collection, name), text) = (place.unwrap_or_else(chosen), form.get("text").replace("\r\n", "\n"));
        let (id, seen) = (DocumentId::Stored(collection, name.clone()), form.get("tag").to_owned());
        let is_as_seen: Precondition = Box::new(move |current| current.map_or("", |document| &document.tag) == seen);
        let finding = |message: &str| Source::whole(&id).report(Severity::Invalid, message);
        let result = match check_name(&name) {
            Err(reason) => Err(finding(reason).into()),
            Ok(()) if form.get("action") == "remove" => {
                self.registry.delete(collection, name.clone(), is_as_seen).await.map(|()| "/#documents".to_owned())
            }
            Ok(()) => {
                let upload = Upload { content: text.clone().into(), syntax: None, expires: Time::NEVER };
                let saved = documents::register(&self.registry, id.clone(), upload, is_as_seen).await;
                saved.map(|_| format!("{}?done=saved", link_to(&id)))
            }
        };
        let refusal = match result {
            Ok(next) => return Ok(go_to(next)),
            Err(refusal) => refusal,
        };
        let current = self.registry.catalog().get(&id).map(|document| document.tag.clone()).unwrap_or_default();
        let (findings, tag) = match &refusal {
            Refusal::Invalid(findings) => {
                (findings.related_warnings().chain(findings.errors()).cloned().collect(), form.get("tag"))
            }
            Refusal::Stale if is_new => (vec![finding("there is a document of this name; choose another")], ""),
            Refusal::Stale => {
                (vec![finding("it has changed since you opened it; do this again to overrule that change")], &*current)
            }
            other => (vec![finding(&other.to_string())], form.get("tag")),
        };
        let (collection, label) = (collection.name(), id.to_string());
        show(
            Problem::from(refusal).status(),
            &Page { is_new, collection, name: &name, label, text: &text, tag, findings, ..Page::default() },
        )
    }
}
