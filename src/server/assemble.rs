//! From settings to a pipeline.

use std::path::PathBuf;
use std::sync::Arc;

use super::StartError;
use super::connection::Handler;
use crate::admin::Admin;
use crate::binding::{Binder, Caches};
use crate::config::Config;
use crate::http::{Admission, Peer, Problem, Request, RequestId, Response, Spool, SpoolLimits};
use crate::model::{HookId, Layout};
use crate::pipeline::Pipeline;

use crate::repository::{Credentials, Fedora, Repository};
use crate::routing::Router;
use crate::upstream::{Client, Trust};

/// What all workers have in common.
#[derive(Clone)]
pub(super) struct Blueprint {
    pub config: Config,
    trust: Arc<Trust>,
    fedora: Fedora,
    pub admin: Arc<Admin>,
    spool: Arc<Spool>,
    caches: Arc<Caches>,
}

impl Blueprint {
    pub fn new(
        config: &Config,
        admin: Arc<Admin>,
        trust: Arc<Trust>,
        spool_folder: PathBuf,
    ) -> Result<Self, StartError> {
        let address = config.repository.origin.clone();
        let fedora = Fedora {
            lookup_origin: config.public_origin().unwrap_or_else(|| address.clone()),
            address,
            root: config.repository.path.0.clone(),
            credentials: Credentials::new(config).map_err(StartError::new)?,
            patience: config.repository_timeout.0,
            max_description: config.max_description_size.as_u64(),
            writes: Arc::default(),
        };
        let limits = SpoolLimits {
            memory: config.spool_memory.as_u64(),
            body: config.max_spooled_body.as_u64(),
            total: config.max_spool_total.as_u64(),
        };
        Ok(Self {
            caches: Arc::new(Caches::new(config, &fedora.writes)),
            config: config.clone(),
            trust,
            fedora,
            admin,
            spool: Arc::new(Spool::new(spool_folder, limits)),
        })
    }

    /// Call it on the worker's own runtime.
    pub fn pipeline(self) -> Pipeline {
        let Self { config, trust, fedora, admin, spool, caches } = self;
        let client = Client::new(trust);
        let binder = Binder {
            repository: Repository::new(fedora, client.clone()),
            caches,
            time_limit: config.reasoning_timeout.0,
        };
        Pipeline {
            router: Router { layout: Layout::new(&config), binder },
            admission: Admission { public_origin: config.public_origin(), identity_headers: config.identity_headers.0 },
            registry: admin.registry.clone(),
            queues: admin.queues.clone(),
            buckets: admin.buckets.clone(),
            client,
            spool,
        }
    }
}

/// What one worker serves.
pub(super) struct Public {
    pub pipeline: Pipeline,
    pub admin: Arc<Admin>,
}

impl Handler for Public {
    async fn handle(&self, request: Request, peer: &Peer, id: RequestId) -> Result<Response, Problem> {
        // It carries the admin token, so it must not enter the pipeline.
        if HookId::is_registration(request.uri().path()) {
            return Box::pin(self.admin.handle_hook(request)).await;
        }
        self.pipeline.handle(request, peer, id).await
    }
}

impl Handler for Arc<Admin> {
    fn handle(
        &self,
        request: Request,
        _: &Peer,
        _: RequestId,
    ) -> impl Future<Output = Result<Response, Problem>> + Send {
        Admin::handle(self, request)
    }
}
