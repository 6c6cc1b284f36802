"""Small scenes in the formats of artists, written as text."""

import ctypes

import numpy as np
import pytest

from support.files import FACES, TETRAHEDRON, data_uri, rows, zipped

BRICK = 200, 30, 30
SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
ARROW = np.array([(1, 0, 0), (0.2, 0.2, 0), (0, 1, 0), (0, 0, 0)])  # concave


def words(values, between=" "):
    return between.join(f"{value:g}" for value in np.ravel(values))


def obj_quads(*quads):
    """Each quad is its material's name, its corners, and perhaps their texture coordinates."""
    text = "mtllib a.mtl\n"
    for name, corners, *uvs in quads:
        text += rows(corners, "v ") + rows(uvs[0] if uvs else SQUARE[:, :2], "vt ")
        text += f"usemtl {name}\nf -4/-4 -3/-3 -2/-2 -1/-1\n"
    return text


def meshopt_encoded(values, mode="ATTRIBUTES", version=0):
    """By the reference library. Only its C interface has all modes and levels."""
    meshoptimizer = pytest.importorskip("meshoptimizer")  # it has no wheels, so only CI installs it
    library, values = ctypes.CDLL(meshoptimizer._loader.lib._name), np.ascontiguousarray(values)
    data, size = ctypes.create_string_buffer(2 * values.nbytes + 9000), ctypes.c_size_t
    meshoptimizer.encode_vertex_version(version)
    meshoptimizer.encode_index_version(1)
    function, *rest = {
        "ATTRIBUTES": ("meshopt_encodeVertexBufferLevel", size(values[0].nbytes), 3, version),
        "TRIANGLES": ("meshopt_encodeIndexBuffer",),
        "INDICES": ("meshopt_encodeIndexSequence",),
    }[mode]
    source = ctypes.c_void_p(values.ctypes.data)
    length = library[function](data, size(len(data)), source, size(len(values)), *rest)
    return data.raw[:length]


def compress(file, accessor, values, mode, extension="EXT_meshopt_compression"):
    """Put compressed data in the place of an accessor's view."""
    data = meshopt_encoded(values, mode, version=int(extension.startswith("KHR")))
    file.json["buffers"][accessor] = {"byteLength": values.nbytes}
    packed = {"buffer": len(file.json["buffers"]), "byteLength": len(data), "mode": mode}
    packed |= {"count": len(values), "byteStride": values[0].nbytes}
    file.json["buffers"].append({"uri": data_uri(data), "byteLength": len(data)})
    view = file.json["bufferViews"][accessor]
    view |= {"byteStride": values[0].nbytes, "extensions": {extension: packed}}
    file.json["extensionsRequired"] = [extension]


def _source(name, values, parameters, kind="float"):
    array = "Name_array" if kind == "name" else "float_array"
    text = " ".join(values) if kind == "name" else words(values)
    columns = "".join(f'<param name="{each}" type="{kind}"/>' for each in parameters.split())
    return (
        f'<source id="{name}"><{array} id="{name}-a" count="{np.size(values)}">{text}</{array}>\n'
        f'<technique_common><accessor source="#{name}-a" count="{len(values)}" '
        f'stride="{np.size(values[0])}">{columns}</accessor></technique_common></source>\n'
    )


_BOUND = (
    '<bind_material><technique_common><instance_material symbol="m" target="#paint"/>'
    "</technique_common></bind_material>"
)
DAE_MESH = f'<instance_geometry url="#quad">{_BOUND}</instance_geometry>'
DAE_SKIN = (
    f'<instance_controller url="#skin"><skeleton>#bone</skeleton>{_BOUND}</instance_controller>'
)


def collada(nodes=f"<node>{DAE_MESH}</node>", corners=SQUARE, image=None, colors=None, asset=""):
    """One quad, which a skin can bind to the joint `bone`."""
    diffuse = f"<color>{words(np.divide(BRICK, 255))} 1</color>"
    diffuse = '<texture texture="sampler" texcoord="UV"/>' if image else diffuse
    tints = '<input semantic="COLOR" source="#colors" offset="0"/>' if colors else ""
    joints = '<input semantic="JOINT" source="#joints"'
    return f"""<?xml version="1.0" encoding="utf-8"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset>{asset}</asset>
<library_images><image id="picture"><init_from>{image}</init_from></image></library_images>
<library_effects><effect id="effect"><profile_COMMON>
<newparam sid="surface"><surface type="2D"><init_from>picture</init_from></surface></newparam>
<newparam sid="sampler"><sampler2D><source>surface</source></sampler2D></newparam>
<technique sid="common"><lambert><diffuse>{diffuse}</diffuse></lambert></technique>
</profile_COMMON></effect></library_effects>
<library_materials>
<material id="paint"><instance_effect url="#effect"/></material>
</library_materials>
<library_geometries><geometry id="quad"><mesh>
{_source("places", corners, "X Y Z")}{_source("uvs", SQUARE[:, :2], "S T")}
{_source("colors", colors or SQUARE, "R G B")}
<vertices id="corners"><input semantic="POSITION" source="#places"/></vertices>
<polylist count="1" material="m"><input semantic="VERTEX" source="#corners" offset="0"/>
<input semantic="TEXCOORD" source="#uvs" offset="0" set="0"/>{tints}
<vcount>4</vcount><p>0 1 2 3</p></polylist>
</mesh></geometry></library_geometries>
<library_controllers><controller id="skin"><skin source="#quad">
<bind_shape_matrix>{words(np.eye(4))}</bind_shape_matrix>
{_source("joints", ["bone"], "JOINT", "name")}{_source("weights", [1], "WEIGHT")}
{_source("inverses", [np.eye(4)], "TRANSFORM", "float4x4")}
<joints>{joints}/><input semantic="INV_BIND_MATRIX" source="#inverses"/></joints>
<vertex_weights count="4">{joints} offset="0"/>
<input semantic="WEIGHT" source="#weights" offset="1"/>
<vcount>1 1 1 1</vcount><v>0 0 0 0 0 0 0 0</v></vertex_weights>
</skin></controller></library_controllers>
<library_visual_scenes><visual_scene id="all">{nodes}</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#all"/></scene>
</COLLADA>
"""


def fbx(up=1, centimetres=100, texture=None):
    """A square that two nodes show: as it is, and half a unit further along z."""
    link = 'C: "OP",30,20, "DiffuseColor"' if texture else ""
    return f"""; FBX 7.4.0 project file
FBXHeaderExtension: {{
  FBXVersion: 7400
}}
GlobalSettings: {{
  Properties70: {{
    P: "UpAxis", "int", "Integer", "",{up}
    P: "UpAxisSign", "int", "Integer", "",1
    P: "FrontAxis", "int", "Integer", "",{1 if up == 2 else 2}
    P: "CoordAxis", "int", "Integer", "",{0 if up else 1}
    P: "UnitScaleFactor", "double", "Number", "",{centimetres}
  }}
}}
Objects: {{
  Geometry: 10, "Geometry::square", "Mesh" {{
    Vertices: *12 {{
      a: {words(SQUARE, ",")}
    }}
    PolygonVertexIndex: *4 {{
      a: 0,1,2,-4
    }}
    LayerElementUV: 0 {{
      Name: "map"
      MappingInformationType: "ByPolygonVertex"
      ReferenceInformationType: "Direct"
      UV: *8 {{
        a: {words(SQUARE[:, :2], ",")}
      }}
    }}
  }}
  Model: 11, "Model::first", "Mesh" {{
  }}
  Model: 12, "Model::second", "Mesh" {{
    Properties70: {{
      P: "Lcl Translation", "Lcl Translation", "", "A",0,0,0.5
    }}
  }}
  Material: 20, "Material::paint", "" {{
    ShadingModel: "lambert"
    Properties70: {{
      P: "DiffuseColor", "Color", "", "A",{words(np.divide(BRICK, 255), ",")}
    }}
  }}
  Texture: 30, "Texture::picture", "" {{
    RelativeFilename: "{texture or ""}"
  }}
}}
Connections: {{
  C: "OO",11,0
  C: "OO",12,0
  C: "OO",10,11
  C: "OO",10,12
  C: "OO",20,11
  C: "OO",20,12
  {link}
}}
"""


_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"


def threemf(unit="millimeter", in_another_part=False):
    """A brick-red tetrahedron, moved by 10 along x."""

    def model(resources, items):
        return (
            f'<model unit="{unit}" xmlns="{_SCHEMAS}/core/2015/02" '
            f'xmlns:p="{_SCHEMAS}/production/2015/06">'
            f"<resources>{resources}</resources><build>{items}</build></model>"
        )

    def link(target):
        return (
            f'<Relationships xmlns="{_PACKAGE}/relationships"><Relationship Target="{target}" '
            f'Id="first" Type="{_SCHEMAS}/2013/01/3dmodel"/></Relationships>'
        )

    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in TETRAHEDRON)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in FACES)
    resources = (
        '<basematerials id="1"><base name="brick" displaycolor="#C81E1E"/></basematerials>'
        f'<object id="2" type="model" pid="1" pindex="0"><mesh><vertices>{vertices}</vertices>'
        f"<triangles>{faces}</triangles></mesh></object>"
    )
    item = '<item objectid="2" transform="1 0 0 0 1 0 0 0 1 10 0 0" {}/>'
    files = {
        "[Content_Types].xml": f'<Types xmlns="{_PACKAGE}/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Default '
        'Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
        "</Types>",
        "_rels/.rels": link("/3D/root.model"),
        "3D/root.model": model(resources, item.format("")),
    }
    if in_another_part:
        files["3D/root.model"] = model("", item.format('p:path="/3D/part.model"'))
        files["3D/part.model"] = model(resources, "")
        files["3D/_rels/root.model.rels"] = link("/3D/part.model")
    return zipped(files)
