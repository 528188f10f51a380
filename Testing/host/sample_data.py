"""SampleData's registry. A source's button calls `source.customDownloader(source)`; `downloadSample` does not."""

from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlretrieve

import slicer


def downloadSample(name):
    """The host fetches only local files."""
    source = next(s for sources in slicer.modules.sampleDataSources.values() for s in sources if s.sampleName == name)
    if not source.uris[0].startswith("file:"):
        raise ValueError(f"Failed to download {source.uris[0]!r}")
    path, _ = urlretrieve(source.uris[0], Path(slicer.app.cachePath, source.fileNames[0]))
    return slicer.util.loadVolume(str(path), {"name": source.nodeNames[0]})


class SampleDataLogic:
    @staticmethod
    def registerCustomSampleDataSource(
        category="Custom",
        sampleName=None,
        uris=None,
        fileNames=None,
        nodeNames=None,
        customDownloader=None,
        thumbnailFileName=None,
        loadFileType="VolumeFile",
        loadFiles=None,
        loadFileProperties=None,
        checksums=None,
    ):
        if isinstance(uris, str):
            uris, fileNames, nodeNames = [uris], [fileNames], [nodeNames]
        if uris is None or fileNames is None:
            raise TypeError("Slicer needs uris and fileNames, even with a customDownloader: pass '' for both")
        nodeNames = [None] * len(uris) if nodeNames is None else nodeNames
        if not len(uris) == len(fileNames) == len(nodeNames):
            raise ValueError("A sample needs as many fileNames and nodeNames as uris")
        source = SimpleNamespace(
            sampleName=sampleName,
            uris=uris,
            fileNames=fileNames,
            nodeNames=nodeNames,
            customDownloader=customDownloader,
            thumbnailFileName=thumbnailFileName,
        )
        sources = slicer.modules.sampleDataSources.setdefault(category, [])
        if source not in sources:
            sources.append(source)

    @staticmethod
    def sampleDataSourcesByCategory(category=None):
        sources = slicer.modules.sampleDataSources
        return sources if category is None else sources.get(category, [])
