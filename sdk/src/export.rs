/// Makes a type the plugin of this crate, and lists the traits that it implements.
///
/// The first is its kind: [`Strategy`](crate::Strategy), [`Hook`](crate::Hook), `Listener`, `Sender` or
/// [`Connector`](crate::Connector). It gives the manifest, and checks the configuration. Further kinds may follow, as
/// in `export!(Audit: Hook + Listener)`. They read the same configuration, so give them the same `Config`.
///
/// A strategy may add [`Revalidation`](crate::Revalidation), [`SyncCredentials`](crate::SyncCredentials),
/// [`ConnectionTest`](crate::ConnectionTest), [`DirectoryListing`](crate::DirectoryListing) and
/// [`PersonLookup`](crate::PersonLookup), as in `export!(GitHub: Strategy + SyncCredentials)`. A hook may add
/// [`PasswordScreening`](crate::PasswordScreening). Any kind but a connector may add [`Routes`](crate::Routes) and
/// [`Scheduled`](crate::Scheduled).
#[macro_export]
macro_rules! export {
    ($plugin:ty: $first:ident $(+ $more:ident)*) => {
        $crate::export!(@describe $first $plugin);
        $crate::export!(@$first $plugin);
        $($crate::export!(@$more $plugin);)*
    };
    (@describe Strategy $plugin:ty) => {
        $crate::export!(@world $plugin, Strategy, AsStrategy, describe, export_describe);
    };
    (@describe Hook $plugin:ty) => {
        $crate::export!(@world $plugin, Hook, AsHook, describe, export_describe);
    };
    (@describe Listener $plugin:ty) => {
        $crate::export!(@world $plugin, Listener, AsListener, describe, export_describe);
    };
    (@describe Sender $plugin:ty) => {
        $crate::export!(@world $plugin, Sender, AsSender, describe, export_describe);
    };
    (@describe Connector $plugin:ty) => {
        $crate::export!(@world $plugin, Connector, AsConnector, describe, export_describe);
    };
    (@describe $other:ident $plugin:ty) => {
        ::core::compile_error!("name the plugin's kind first: Strategy, Hook, Listener, Sender or Connector");
    };
    (@Routes $plugin:ty) => {
        $crate::export!(@world $plugin, Routes, AsRoutes, routes, export_routes);
    };
    (@Strategy $plugin:ty) => {
        $crate::export!(@world $plugin, Strategy, AsStrategy, strategy, export_strategy);
    };
    (@Hook $plugin:ty) => {
        $crate::export!(@world $plugin, Hook, AsHook, hook, export_hook);
    };
    (@PasswordScreening $plugin:ty) => {
        $crate::export!(@world $plugin, PasswordScreening, AsHook, password_screening, export_password_screening);
    };
    (@Listener $plugin:ty) => {
        $crate::export!(@world $plugin, Listener, AsListener, listener, export_listener);
    };
    (@Sender $plugin:ty) => {
        $crate::export!(@world $plugin, Sender, AsSender, sender, export_sender);
    };
    (@Connector $plugin:ty) => {
        $crate::export!(@world $plugin, Connector, AsConnector, connector, export_connector);
    };
    (@Revalidation $plugin:ty) => {
        $crate::export!(@world $plugin, Revalidation, AsStrategy, revalidation, export_revalidation);
    };
    (@SyncCredentials $plugin:ty) => {
        $crate::export!(@world $plugin, SyncCredentials, AsStrategy, sync_credentials, export_sync_credentials);
    };
    (@ConnectionTest $plugin:ty) => {
        $crate::export!(@world $plugin, ConnectionTest, AsStrategy, connection_test, export_connection_test);
    };
    (@DirectoryListing $plugin:ty) => {
        $crate::export!(@world $plugin, DirectoryListing, AsStrategy, directory_listing, export_directory_listing);
    };
    (@Scheduled $plugin:ty) => {
        $crate::export!(@world $plugin, Scheduled, AsScheduled, schedule, export_schedule);
    };
    (@PersonLookup $plugin:ty) => {
        $crate::export!(@world $plugin, PersonLookup, AsStrategy, person_lookup, export_person_lookup);
    };
    (@world $plugin:ty, $role:ident, $glue:ident, $world:ident, $export:ident) => {
        const _: () = {
            const fn implements<P: $crate::$role>() {}
            implements::<$plugin>();
        };

        // Native linkers reject the symbol names of a component's exports.
        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "generated code crosses the component boundary")]
        const _: () = {
            type Exported = $crate::glue::$glue<$plugin>;
            $crate::bindings::$world::$export!(Exported with_types_in $crate::bindings::$world);
        };
    };
}
