// Draws molecules, skins and wires with WebGL 2. Lengths are micrometres from the middle of the space, and the
// projection is parallel, so that one scale bar holds at every depth.
"use strict";

const SHARED = `#version 300 es
precision highp float;
uniform mat3 turn;
uniform vec3 scale, colour;
uniform vec4 plane;
uniform float radius, pixels;
`;
const PLACE = `
layout(location = 0) in vec3 place;
out float beyond;
void put(vec3 point) {
  gl_Position = vec4(turn * point * scale, 1);
  beyond = dot(plane.xyz, point) - plane.w;
}`;
const SHADERS = {
  // A molecule is a square that is shaded as a ball, and has a ball's depth.
  ball: [`${PLACE}
    uniform vec3 sides;
    void main() { put((place - 0.5) * sides); gl_PointSize = max(2.0 * radius * pixels, 1.5); }`, `
    in float beyond;
    out vec4 shown;
    void main() {
      vec2 at = vec2(2, -2) * (gl_PointCoord - 0.5);
      if (beyond > 0.0 || dot(at, at) > 1.0) discard;
      vec3 normal = vec3(at, sqrt(1.0 - dot(at, at)));
      float lit = max(dot(normal, normalize(vec3(-0.4, 0.55, 0.75))), 0.0);
      vec3 shaded = colour * (0.5 + 0.6 * lit) + 0.35 * pow(lit, 24.0);
      shown = vec4(mix(shaded, vec3(1), clamp(2.0 * (gl_FragCoord.z - 0.5), 0.0, 0.5)), 1);
      gl_FragDepth = gl_FragCoord.z + 0.5 * scale.z * radius * normal.z;
    }`],
  // A skin is clearest where it faces the viewer, and has a dark rim where it is cut.
  skin: [`${PLACE}
    layout(location = 1) in vec3 normal;
    out vec3 facing;
    void main() { put(place); facing = turn * normal; }`, `
    in float beyond;
    in vec3 facing;
    out vec4 shown;
    void main() {
      float edge = 1.0 - abs(normalize(facing).z), rim = 1.5 * fwidth(beyond);
      if (beyond > 0.0) discard;
      shown = beyond > -rim ? vec4(0.5 * colour, 0.9) : vec4(colour, 0.07 + 0.4 * edge * edge * edge);
    }`],
  wire: [`${PLACE}
    void main() { put(place); }`, `
    out vec4 shown;
    void main() { shown = vec4(colour, 1); }`],
};

function unpacked(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Type(bytes.buffer);
}

function vertexNormals(vertices, faces) {
  const normals = new Float32Array(vertices.length);
  for (let f = 0; f < faces.length; f += 3) {
    const a = 3 * faces[f], b = 3 * faces[f + 1], c = 3 * faces[f + 2];
    for (let x = 0; x < 3; x++) {
      const y = (x + 1) % 3, z = (x + 2) % 3;
      const part = (vertices[b + y] - vertices[a + y]) * (vertices[c + z] - vertices[a + z])
        - (vertices[b + z] - vertices[a + z]) * (vertices[c + y] - vertices[a + y]);
      for (const corner of [a, b, c]) normals[corner + x] += part;
    }
  }
  for (let i = 0; i < normals.length; i += 3) {
    const length = Math.hypot(normals[i], normals[i + 1], normals[i + 2]) || 1;
    for (let x = 0; x < 3; x++) normals[i + x] /= length;
  }
  return normals;
}

class Scene {
  constructor(gl, data) {
    Object.assign(this, { gl, data, loaded: -1 });
    this.programs = Object.fromEntries(Object.entries(SHADERS).map(([name, pair]) => [name, this.link(pair)]));
    this.balls = this.arrays([[new Uint16Array(3), gl.UNSIGNED_SHORT]]);
    this.frame = gl.getParameter(gl.ARRAY_BUFFER_BINDING);
    this.solids = data.solids.map(solid => {
      const found = {};
      if (solid.wires) {
        const ends = unpacked(solid.wires, Float32Array);
        found.wires = { arrays: this.arrays([[ends, gl.FLOAT]]), count: ends.length / 3 };
      }
      if (solid.faces) {
        const vertices = unpacked(solid.vertices, Float32Array), faces = unpacked(solid.faces, Uint32Array);
        found.skin = { arrays: this.arrays([[vertices, gl.FLOAT], [vertexNormals(vertices, faces), gl.FLOAT]]), count: faces.length };
        gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, gl.createBuffer());
        gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, faces, gl.STATIC_DRAW);
      }
      return found;
    });
  }

  link(sources) {
    const gl = this.gl, program = gl.createProgram();
    [gl.VERTEX_SHADER, gl.FRAGMENT_SHADER].forEach((type, i) => {
      const shader = gl.createShader(type);
      gl.shaderSource(shader, SHARED + sources[i]);
      gl.compileShader(shader);
      if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw new Error(gl.getShaderInfoLog(shader));
      gl.attachShader(program, shader);
    });
    gl.linkProgram(program);
    return program;
  }

  arrays(columns) {
    const gl = this.gl, arrays = gl.createVertexArray();
    gl.bindVertexArray(arrays);
    columns.forEach(([values, type], location) => {
      gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
      gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
      gl.enableVertexAttribArray(location);
      gl.vertexAttribPointer(location, 3, type, type !== gl.FLOAT, 0, 0);
    });
    return arrays;
  }

  // Returns a function that sets one more uniform.
  use(name, camera) {
    const gl = this.gl, program = this.programs[name], at = key => gl.getUniformLocation(program, key);
    const set = (key, value) => gl[`uniform${value.length}fv`](at(key), value);
    gl.useProgram(program);
    gl.uniformMatrix3fv(at("turn"), true, camera.turn.flat());
    set("scale", [2 * camera.pixels / gl.canvas.width, 2 * camera.pixels / gl.canvas.height, -1 / camera.span]);
    set("plane", camera.plane);
    set("pixels", [camera.pixels]);
    return set;
  }

  // `species` and `solids` have a colour for each that is shown, and otherwise null. Returns the molecules drawn.
  draw(frame, camera, size, species, solids) {
    const { gl, data } = this;
    gl.viewport(0, 0, gl.canvas.width, gl.canvas.height);
    gl.clearColor(1, 1, 1, 1);
    gl.depthMask(true);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFuncSeparate(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA, gl.ZERO, gl.ONE);
    if (frame !== this.loaded) {
      gl.bindBuffer(gl.ARRAY_BUFFER, this.frame);
      gl.bufferData(gl.ARRAY_BUFFER, unpacked(data.frames[frame], Uint16Array), gl.DYNAMIC_DRAW);
      this.loaded = frame;
    }
    let set = this.use("ball", camera), first = 0, drawn = 0;
    set("sides", data.high.map((high, axis) => high - data.low[axis]));
    gl.bindVertexArray(this.balls);
    data.sizes[frame].forEach((count, i) => {
      if (species[i] && count) {
        set("colour", species[i]);
        set("radius", [size * data.radii[i]]);
        gl.drawArrays(gl.POINTS, first, count);
        drawn += count;
      }
      first += count;
    });
    gl.depthMask(false);
    for (const [name, part] of [["wire", "wires"], ["skin", "skin"]]) {
      set = this.use(name, camera);
      this.solids.forEach((solid, i) => {
        if (!solids[i] || !solid[part]) return;
        set("colour", solids[i]);
        gl.bindVertexArray(solid[part].arrays);
        if (part === "wires") gl.drawArrays(gl.LINES, 0, solid.wires.count);
        else gl.drawElements(gl.TRIANGLES, solid.skin.count, gl.UNSIGNED_INT, 0);
      });
    }
    return drawn;
  }
}
