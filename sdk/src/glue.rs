//! Implements the generated export traits in terms of the ones that authors see.

use std::marker::PhantomData;

use crate::bindings::directory_listing::mortise::directory::types::{ListingEnd, ListingRequest};
use crate::bindings::mortise::plugin::types::{AcceptedConfig, Manifest};
use crate::bindings::{
    connection_test, connector, describe, directory_listing, hook, revalidation, strategy, sync_credentials,
};
use crate::config::{parse, parse_strictly};
use crate::ims::{Context, Delivery, Hint, Page, ProjectInfo, Query, Receipt, Write};
pub use crate::schedule::AsScheduled;
pub use crate::sender::AsSender;
use crate::{
    Check, ConnectionTest, Connector, DirectoryListing, Hook, HookEvent, ImsSite, Listed, People, Problem,
    ProviderTokens, Reply, Result, Revalidation, Standing, Step, Strategy, SyncCredentials, TestRequest, Verdict,
};

pub struct AsStrategy<P>(PhantomData<P>);

pub struct AsHook<P>(PhantomData<P>);

pub struct AsListener<P>(PhantomData<P>);

pub struct AsConnector<P>(PhantomData<P>);

impl<P: Strategy> describe::exports::mortise::plugin::describe::Guest for AsStrategy<P> {
    fn get_manifest() -> Manifest {
        P::manifest().with_schema_of::<P::Config>()
    }

    fn check_config(config: String) -> Result<AcceptedConfig, Vec<Problem>> {
        let config = parse_strictly(&config)?;
        P::check(&config).map_err(|problem| vec![problem])?;
        Ok(AcceptedConfig { authority: P::authority(&config), extensions: Vec::new() })
    }
}

impl<P: Strategy> strategy::exports::mortise::signin::strategy::Guest for AsStrategy<P> {
    fn step(step: Step) -> Result<Reply> {
        P::step(&parse(&step.config)?, &step)
    }
}

impl<P: Revalidation> revalidation::exports::mortise::signin::revalidation::Guest for AsStrategy<P> {
    fn revalidate(config: String, subject: String) -> Result<Standing> {
        P::revalidate(&parse(&config)?, &subject)
    }
}

impl<P: SyncCredentials> sync_credentials::exports::mortise::signin::sync_credentials::Guest for AsStrategy<P> {
    fn refresh(config: String, tokens: ProviderTokens) -> Result<ProviderTokens> {
        P::refresh(&parse(&config)?, tokens)
    }

    fn sites(config: String) -> Result<Vec<ImsSite>> {
        Ok(P::sites(&parse(&config)?))
    }

    fn ims_users_of(config: String, subject: String) -> Result<Vec<String>> {
        P::ims_users_of(&parse(&config)?, &subject)
    }
}

impl<P: ConnectionTest> connection_test::exports::mortise::diagnostics::connection_test::Guest for AsStrategy<P> {
    fn test_connection(request: TestRequest) -> Result<Vec<Check>> {
        P::test_connection(&parse(&request.config)?, &request)
    }
}

impl<P: DirectoryListing> directory_listing::exports::mortise::directory::listing::Guest for AsStrategy<P> {
    fn list_directory(request: ListingRequest) -> Result<ListingEnd> {
        let mut people = People::new();
        let listed = P::list_directory(&parse(&request.config)?, &mut people)?;
        people.flush();
        Ok(ListingEnd { complete: listed == Listed::Everyone, extensions: Vec::new() })
    }
}

pub struct AsRoutes<P>(PhantomData<P>);

impl<P: crate::Routes> crate::bindings::routes::exports::mortise::routes::handler::Guest for AsRoutes<P> {
    fn serve(request: crate::routes::Request) -> Result<crate::routes::Response> {
        P::serve(&parse(&request.config)?, &request)
    }
}

impl<P: Hook> describe::exports::mortise::plugin::describe::Guest for AsHook<P> {
    fn get_manifest() -> Manifest {
        P::manifest().with_schema_of::<P::Config>()
    }

    fn check_config(config: String) -> Result<AcceptedConfig, Vec<Problem>> {
        let config = parse_strictly(&config)?;
        P::check(&config).map_err(|problem| vec![problem])?;
        Ok(AcceptedConfig { authority: None, extensions: Vec::new() })
    }
}

impl<P: Hook> hook::exports::mortise::signin::hook::Guest for AsHook<P> {
    fn run(event: HookEvent) -> Result<Verdict> {
        P::run(&parse(&event.config)?, &event)
    }
}

impl<P: crate::Listener> describe::exports::mortise::plugin::describe::Guest for AsListener<P> {
    fn get_manifest() -> Manifest {
        P::manifest().with_schema_of::<P::Config>()
    }

    fn check_config(config: String) -> Result<AcceptedConfig, Vec<Problem>> {
        let config = parse_strictly(&config)?;
        P::check(&config).map_err(|problem| vec![problem])?;
        Ok(AcceptedConfig { authority: None, extensions: Vec::new() })
    }
}

impl<P: crate::Listener> crate::bindings::listener::exports::mortise::events::listener::Guest for AsListener<P> {
    fn handle(config: String, event: crate::Event) -> Result<()> {
        P::handle(&parse(&config)?, &event)
    }
}

impl<P: Connector> describe::exports::mortise::plugin::describe::Guest for AsConnector<P> {
    fn get_manifest() -> Manifest {
        P::manifest().with_schema_of::<P::Config>()
    }

    fn check_config(config: String) -> Result<AcceptedConfig, Vec<Problem>> {
        let config = parse_strictly(&config)?;
        P::check(&config).map_err(|problem| vec![problem])?;
        Ok(AcceptedConfig { authority: P::authority(&config), extensions: Vec::new() })
    }
}

impl<P: Connector> connector::exports::mortise::ims::connector::Guest for AsConnector<P> {
    fn describe_project(context: Context) -> Result<ProjectInfo> {
        P::describe_project(&parse(&context.config)?, &context)
    }

    fn check_filter(context: Context, filter: String) -> Result<()> {
        P::check_filter(&parse(&context.config)?, &context, &filter)
    }

    fn read(context: Context, query: Query) -> Result<Page> {
        P::read(&parse(&context.config)?, &context, &query)
    }

    fn apply(context: Context, write: Write) -> Result<Receipt> {
        P::apply(&parse(&context.config)?, &context, &write)
    }

    fn find_write(context: Context, write: Write) -> Result<Option<Receipt>> {
        P::find_write(&parse(&context.config)?, &context, &write)
    }

    fn read_webhook(config: String, delivery: Delivery) -> Result<Hint> {
        P::read_webhook(&parse(&config)?, &delivery)
    }
}
