// The library, which is a plain script, and the shapes of the gateway's documents.
import type * as library from "maplibre-gl";

declare global {
  const maplibregl: typeof library;
  type MapView = library.Map;
  type Place = [longitude: number, latitude: number];
  type Box = [west: number, south: number, east: number, north: number];
  type Properties = Record<string, unknown>;

  interface Feature {
    type: "Feature";
    id: string | number;
    geometry: GeoJSON.Geometry | null;
    properties: Properties | null;
    pending?: boolean;
    distance_m?: number;
    source?: string;
  }

  interface Page {
    features: Feature[];
    cairn: { complete: boolean; stale: boolean };
  }

  interface Field {
    type?: string | string[];
    format?: string;
    enum?: string[];
  }

  /** An entry of the style's `cairn:layers`. */
  interface StyledLayer {
    id: string;
    kind: "vector" | "raster" | "features";
    color?: string;
    only_points?: boolean;
  }

  interface Layer extends StyledLayer {
    bounds?: Box;
    attribution?: string;
    fields: [name: string, field: Field][];
    /** What a layer made by `cairn layer create` takes: point, linestring or polygon. */
    shape?: string;
  }

  /** A feature of a layer, or a label of a base map. */
  interface Found {
    layer: Layer;
    feature: Feature;
  }

  interface Status {
    hops_to_origin: number | null;
    layers: { name: string; version: number; stale: boolean }[];
    neighbors: { address: string; hops_to_origin: number | null; next_hop: boolean; in_sync: boolean }[];
    edits?: { pending: number; settled: number };
    cache: { bytes: number; limit: number };
    keep?: { areas: { name: string; state: string; share: number }[] };
  }

  type Answer<Body> = { ok: true; status: number; body: Body; headers: Headers } | { ok: false; status: number; detail: string };
}
