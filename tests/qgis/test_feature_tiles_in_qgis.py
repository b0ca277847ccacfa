"""QGIS draws a feature layer's vector tiles, both overviews and exact ones."""


def test_qgis_draws_feature_tiles(lab, grid, qgis):
    template = lab.proxy(lab.origin(grid)).get("/tiles/grid").json["tiles"][0]
    world, close, empty = (-2e7, -2e7, 2e7, 2e7), (5e5, 5e5, 5.5e5, 5.5e5), (-9e6, 0, -8e6, 1e6)
    assert len(qgis("draw_tiles", template, True, 18, world)) > 1
    assert len(qgis("draw_tiles", template, True, 18, close)) > 1
    assert qgis("draw_tiles", template, True, 18, empty) == ["#ffffff"]
